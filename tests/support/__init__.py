"""What the tests share: real servers, and builders of their input."""
