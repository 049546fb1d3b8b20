"""The assistive POMDP in a task with many facts."""
