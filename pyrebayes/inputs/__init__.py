"""What users pass, checked in one place and served in blocks of float64."""
