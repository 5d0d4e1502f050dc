"""From the fitted modes to what the user sees."""
