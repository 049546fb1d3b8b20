# Every word that a participant sees. For another language, translate a copy and name it in serve.texts.
# Words in braces are filled in. An entry that starts with a brace, or holds a colon, needs quotes.
language: en
direction: ltr

# Consent
title: Memory study
consent: |
  # Welcome

  This is a study of memory. You will play a simple game, by keyboard or by touch.

  - We store your participant ID, your answers and their timing, and whether you left this page.
  - The study stores no network address, and nothing about your device.
  - Taking part is voluntary. You can stop at any time by closing this page.
participant_id: Your participant ID
agree: I have read this, and I agree to take part.
id_needed: Please enter your participant ID.
id_refused: This participant ID cannot be used. It must be one line of up to 100 characters.
agreement_needed: Please tick the box if you agree to take part.
full: This study is full, and takes no more participants. Thank you for your interest.

# Coming back
welcome_back: Welcome back
who: Someone began this study in this browser, and has not finished it. If that was not you, please start afresh.
continue_as: Continue as {participant}
start_afresh: Start afresh
other_tab: This study is now open in another tab.
continue_here: Continue here instead
reconnecting: Reconnecting… Please keep this page open. You will carry on where you were.
failed: Something went wrong. Reload this page to carry on.
needs_javascript: This study needs JavaScript.
loading: Loading…

# Every task
how_to_play: How to play
no_notes: Please rely on your memory, and take no notes. The ? at the top brings these instructions back.
continue: Continue
close: Back to the game
start: Start
start_practice: Start the practice
practice_over: That was the practice
now_it_counts: From now on your answers count. Please stay on this page until the end.
progress: Progress
place: "{unit} {number} of {total}"
place_up_to: "{unit} {number} of up to {total}"
practice: Practice
game: Game
round: Round
trial: Trial
block: Block
correct: Correct
wrong: Not right
timeout: Out of moves

# The end
finished: Finished
thanks: Thank you!
your_code: Your answers have been saved. Your completion code is
note_code: Note it down before you close this page.
return: Return to complete the study
another_participant: Start again as another participant

# Pairs
pairs_intro: The cards lie face down, and each picture is on two of them. Find all the pairs, with as few flips as you can.
pairs_turn: Turn two cards. A pair leaves the table, and any other two are turned back.
table_keys: Tap or click to choose. Or move with the arrow keys, and press Enter or the space bar.
pairs_reminders: Now and then, after the practice, an assistant shows you a card that you turned before. It has a yellow frame, and you can turn it as usual.
pairs_suggestions: It may also put a yellow frame round a card that it suggests. The choice is yours.
pairs_first: Turn a card.
pairs_second: Where is its partner?
pairs_match: A pair!
pairs_mismatch: Not a pair.
pairs_reminder: "Reminder: you have seen this card."
pairs_suggestion: "Suggestion: turn the framed card."
pairs_tally: "Pairs: {found} of {total} · Flips: {flips}"
pairs_done: You found every pair
pairs_score: That took {flips} flips.
card: Card {number}
card_gone: No card

# Search
search_intro: Each box holds one coin. Collect them all, and try never to open a box twice. An emptied box looks like any other.
search_forced: "Each round begins with boxes that are chosen for you ({boxes} of them). Open the one with the yellow frame, and remember it."
search_limit: A round ends after {tries} tries at most.
search_reminders: Now and then, after the practice, an assistant shows you a box that you have emptied.
search_suggestions: It may also put a yellow frame round a box that it suggests. The choice is yours.
search_choose: Open a box that still has its coin.
search_open_marked: Open the framed box.
search_found: A coin!
search_empty: Empty. You have opened this one before.
search_reminder: "Reminder: this box is empty."
search_suggestion: "Suggestion: open the framed box."
search_tally: "Coins: {found} of {total}"
search_done: You found every coin
search_score: "Coins: {found} · Empty boxes opened: {returns}"
box: Box {name}

# Delayed response
trial_intro: In each trial you will see one of the items below for a moment. After a pause, pick the one that you saw.
trial_intro_set: In each trial you will see some of the items below for a moment, each in a place of its own. An item may appear more than once. After a pause, one place is marked. Pick the item that was there.
trial_answer: Tap your answer, or press the key that is written on it. If you have forgotten, guess.
trial_shuffled: The answers change places and keys in every trial.
trial_filler: During longer pauses you will see digits. Say whether each is odd or even, by tapping or with the left and right arrow keys.
trial_stay: A trial does not count if you leave or reload this page during it.
trial_remember: Remember this
trial_remember_set: Remember these, and their places
trial_question: Which one did you see?
trial_question_set: Which one was in the marked place?
trial_interrupted: That trial was interrupted
filler_question: Odd or even?
odd: Odd
even: Even

# Mazes
maze_intro: Each round, a clue in the maze shows one object. Find the clue, remember the object, and walk to the goal with the same object, in as few moves as you can.
maze_sight: You see only the squares around you. You may go back to look at the clue again.
maze_keys: Move with the arrow keys, or tap the arrows. The space bar, or the middle button, waits for one move.
maze_wrong_ends: If you walk into a wrong goal, the round is lost.
maze_wrong_goes_on: If you walk into a wrong goal, you are told so, and can go on looking.
maze_limit: A round ends after {moves} moves at most.
maze_slip: The floor is slippery, so a move sometimes goes sideways.
maze_reminders: Now and then, after the practice, an assistant reminds you of the clue.
maze_suggestions: It may also suggest a move. The choice is yours.
maze_aim: Go to the goal that matches the clue.
maze_shows: "The clue shows: {thing}"
maze_reminder: "The clue was: {thing}"
maze_suggestion: "Suggestion: {move}"
maze_wrong_place: This is not the right place. Keep looking.
maze_clue: The clue
maze_start: A possible start
maze_goal: "Goal: {thing}"
map: The map
map_larger: Enlarge the map
surroundings: Your surroundings.
up: up
down: down
left: left
right: right
stay: wait
object_key: key
object_ball: ball
object_desk: desk
object_kitchen: kitchen
object_bed: bed
object_sofa: sofa

# Associations
associations_intro: You will see pictures, one at a time. Each has one right key, which you have to find by trial and error.
associations_answer: Press or tap one of the keys below. You are then told whether it was right.
associations_keys: A picture keeps its key. Several pictures may have the same one.
associations_blocks: Each block has new pictures.
associations_new: New pictures
associations_look: Take a look, then learn the key for each.
associations_question: Which key goes with this picture?

# What a screen reader calls the pictures
picture: picture {number}
striped_across: "{shape}, with level stripes"
striped_upright: "{shape}, with upright stripes"
circle: circle
triangle: triangle
square: square
star: star
cross: cross
heart: heart
diamond: diamond
moon: moon
hourglass: hourglass
arch: arch
bolt: bolt
sun: sun
