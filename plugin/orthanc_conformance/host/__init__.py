"""The only code that knows the `orthanc` module. It is passed in, so this imports anywhere."""
