"""What can happen to a frame at one agent. Traces record these words."""

SEND, RECEIVE = "send", "receive"
RESEND, DUPLICATE, DROP = "resend", "duplicate", "drop"
STALE = "stale"  # in a live run: it belongs to a period that is closed
