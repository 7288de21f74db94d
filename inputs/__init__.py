"""What users type: units, specs, text files and limits, and the errors for them."""
