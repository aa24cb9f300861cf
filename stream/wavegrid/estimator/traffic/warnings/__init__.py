"""The probability of slow traffic ahead, for warning signs."""
