# How to read a table of participants' steps or trials.
columns:  # the file's header for each column; null ignores the column
  participant: participant  # without it, each file's name gives the participant
  group: null
  condition: null   # varies within a participant
  covariates: null  # a list of headers, with one number or category for each participant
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
  correct: null  # if set, it scores the trials. If null, a column "correct" does where nothing else can
  block: block
  stimulus: stimulus
labels:  # the file's labels and what they stand for, such as {N: up, S: down}
  action: null
  target: null
  observation: null
  option: null  # for both the cue and the choice
  cue: null
  choice: null
  correct: null
  delay: null
keep: null              # the rows to read, by a value or a list for each header: {part: test}
carry: null             # columns whose value stands in an earlier row of the trial: [cue, delay]
missing: null           # a list of further words for no response
participant: null       # the name of the one participant in a file without that column
participant_pattern: null  # a regular expression that finds the participant in each file's path
header: null            # a list of names for the columns of a file that has no header
alternatives: null      # how many were on offer in a trial; cues and choices may then be any labels
rule: match             # or nonmatch: the right answer is the one that is not the cue
delay: null             # the delay of every trial, for a file without that column
delay_unit: null        # ms, s, min, h or d: delays are real time, and nothing is rounded
seconds_per_step: null  # instead: delays are in seconds and are rounded to steps of this length
first_step: 0           # 1 if the file counts steps from 1
on_invalid: error       # or skip: leave such rows out, counted
encoding: null          # null: Unicode, or else Windows-1252
decimal: null           # point or comma, where the numbers do not settle it
sheet: null             # which table, of a file that holds several
