"""Frames over ZeroMQ: addresses, sockets and keys."""
