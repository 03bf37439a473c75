"""The mathematics: settings, closed forms, the lower bound, the check and the result."""
