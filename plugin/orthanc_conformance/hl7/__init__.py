"""This package receives orders from the RIS in HL7 version 2, and sends their status back."""
