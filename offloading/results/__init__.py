"""What a run comes to: its rows, its totals, and the tables of its folder."""
