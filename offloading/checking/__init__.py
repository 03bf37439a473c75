"""The independent check of an allocation. It shares no arithmetic with any solver."""
