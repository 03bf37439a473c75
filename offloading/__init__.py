"""The problem itself: scenarios, the radio model, closed forms and checks. No sockets."""
