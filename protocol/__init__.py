"""What travels between agents, and how: messages, codec, delivery, keys and traces."""
