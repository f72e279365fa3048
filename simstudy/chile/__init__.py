"""Section 6 of the paper: the emergency contraceptive pill in Chile."""
