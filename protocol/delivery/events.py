"""What can happen to a frame at one agent. Traces record these words."""

SEND, RECEIVE = "send", "receive"
RESEND, DUPLICATE, DROP = "resend", "duplicate", "drop"
