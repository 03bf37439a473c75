"""From users' files and settings to a network: scenarios, mobility data, sites and tables."""
