"""From positions to channel gains."""
