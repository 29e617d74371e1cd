"""What happens to a source's direction: its blurring, and an observatory's exposure."""
