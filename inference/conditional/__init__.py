"""The probability of failure given the uncertain parameters and the data, derived from `g`."""
