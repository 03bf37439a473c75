"""What a message holds, and how it becomes bytes."""
