# How to read a table of participants' steps or trials.
columns:  # the file's header for each column; null ignores the column
  participant: participant
  group: null
  episode: episode
  step: step
  x: x
  "y": "y"
  target: target
  observation: observation
  action: action
  reward: reward
  action_hint: action_hint
  memory_hint: memory_hint
  cue: cue
  delay: delay
  choice: choice
labels:  # the file's labels and what they stand for, such as {N: up, S: down}
  action: null
  target: null
  observation: null
  option: null
  delay: null
participant: null       # the name of the one participant in a file without that column
seconds_per_step: null  # if set, delays are in seconds and are rounded to steps of this length
first_step: 0           # 1 if the file counts steps from 1
on_invalid: error       # or skip: leave such rows out, counted
encoding: null          # null: Unicode, or else Windows-1252
decimal: null           # point or comma, where the numbers do not settle it
sheet: null             # of an xlsx with the table on several
