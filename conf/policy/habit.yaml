# Each person has a strategy of their own, which is summed out. Nothing is trained. See docs/habits.md.
name: habit
