# Translated from en.yaml by a language model. Have a native speaker read it before a study.
language: de
direction: ltr

# Consent
title: Gedächtnisstudie
consent: |
  # Willkommen

  In dieser Studie geht es um das Gedächtnis. Sie spielen ein einfaches Spiel, mit der Tastatur oder durch Antippen.

  - Wir speichern Ihre Teilnahme-ID, Ihre Antworten und deren Zeiten sowie die Angabe, ob Sie diese Seite verlassen haben.
  - Die Studie speichert keine Netzwerkadresse und nichts über Ihr Gerät.
  - Die Teilnahme ist freiwillig. Sie können jederzeit aufhören, indem Sie diese Seite schließen.
participant_id: Ihre Teilnahme-ID
agree: Ich habe dies gelesen und willige in die Teilnahme ein.
id_needed: Bitte geben Sie Ihre Teilnahme-ID ein.
id_refused: Diese Teilnahme-ID ist nicht verwendbar. Erlaubt ist eine Zeile mit höchstens 100 Zeichen.
agreement_needed: Bitte setzen Sie das Häkchen, wenn Sie teilnehmen möchten.
full: Alle Plätze in dieser Studie sind vergeben. Vielen Dank für Ihr Interesse.

# Coming back
welcome_back: Willkommen zurück
who: Jemand hat diese Studie in diesem Browser begonnen und noch nicht beendet. Wenn Sie das nicht waren, beginnen Sie bitte neu.
continue_as: Als {participant} fortfahren
start_afresh: Neu beginnen
other_tab: Diese Studie ist jetzt in einem anderen Tab geöffnet.
continue_here: Stattdessen hier fortfahren
reconnecting: Die Verbindung wird wiederhergestellt … Bitte lassen Sie diese Seite geöffnet. Es geht an derselben Stelle weiter.
failed: Etwas ist schiefgegangen. Laden Sie diese Seite neu, um fortzufahren.
needs_javascript: Diese Studie benötigt JavaScript.
loading: Wird geladen …

# Every task
how_to_play: Anleitung
no_notes: Bitte verlassen Sie sich auf Ihr Gedächtnis und machen Sie keine Notizen. Mit dem ? oben öffnen Sie diese Anleitung erneut.
continue: Weiter
close: Zurück zum Spiel
start: Starten
start_practice: Übung starten
practice_over: Das war die Übung
now_it_counts: Ab jetzt zählen Ihre Antworten. Bitte bleiben Sie bis zum Ende auf dieser Seite.
progress: Fortschritt
place: "{unit} {number} von {total}"
place_up_to: "{unit} {number} von bis zu {total}"
practice: Übung
game: Spiel
round: Runde
trial: Durchgang
block: Block
correct: Richtig
wrong: Leider falsch
timeout: Keine Züge mehr

# The end
finished: Fertig
thanks: Vielen Dank!
your_code: Ihre Antworten wurden gespeichert. Ihr Abschlusscode lautet
note_code: Notieren Sie ihn, bevor Sie diese Seite schließen.
return: Zurück, um die Studie abzuschließen
another_participant: Als andere Person neu beginnen

# Pairs
pairs_intro: Die Karten liegen verdeckt, und jedes Bild kommt zweimal vor. Finden Sie alle Paare und decken Sie dabei möglichst selten eine Karte auf.
pairs_turn: Decken Sie zwei Karten auf. Ein Paar verlässt den Tisch, andere Karten werden wieder umgedreht.
table_keys: Wählen Sie durch Antippen oder Klicken. Oder bewegen Sie sich mit den Pfeiltasten und drücken Sie die Eingabe- oder die Leertaste.
pairs_reminders: Nach der Übung zeigt Ihnen ein Assistent ab und zu eine Karte, die Sie schon aufgedeckt hatten. Sie hat einen gelben Rahmen und lässt sich wie gewohnt wählen.
pairs_suggestions: Er kann auch eine Karte gelb umrahmen, die er vorschlägt. Die Wahl bleibt Ihnen überlassen.
pairs_first: Decken Sie eine Karte auf.
pairs_second: Wo liegt die passende Karte?
pairs_match: Ein Paar!
pairs_mismatch: Kein Paar.
pairs_reminder: "Erinnerung: Diese Karte kennen Sie schon."
pairs_suggestion: "Vorschlag: Wählen Sie die umrahmte Karte."
pairs_tally: "Paare: {found} von {total} · Aufgedeckt: {flips}"
pairs_done: Sie haben alle Paare gefunden
pairs_score: Dafür haben Sie {flips}-mal eine Karte aufgedeckt.
card: Karte {number}
card_gone: Keine Karte

# Search
search_intro: In jeder Kiste liegt eine Münze. Sammeln Sie alle ein und öffnen Sie möglichst keine Kiste zweimal. Eine geleerte Kiste sieht aus wie jede andere.
search_forced: "Jede Runde beginnt mit vorgegebenen Kisten (Anzahl: {boxes}). Öffnen Sie jeweils die gelb umrahmte und merken Sie sie sich."
search_limit: Eine Runde endet spätestens nach {tries} Versuchen.
search_reminders: Nach der Übung zeigt Ihnen ein Assistent ab und zu eine Kiste, die Sie schon geleert haben.
search_suggestions: Er kann auch eine Kiste gelb umrahmen, die er vorschlägt. Die Wahl bleibt Ihnen überlassen.
search_choose: Öffnen Sie eine Kiste, in der noch eine Münze liegt.
search_open_marked: Öffnen Sie die umrahmte Kiste.
search_found: Eine Münze!
search_empty: Leer. Diese Kiste haben Sie schon geöffnet.
search_reminder: "Erinnerung: Diese Kiste ist leer."
search_suggestion: "Vorschlag: Öffnen Sie die umrahmte Kiste."
search_tally: "Münzen: {found} von {total}"
search_done: Sie haben alle Münzen gefunden
search_score: "Münzen: {found} · Leere Kisten geöffnet: {returns}"
box: Kiste {name}

# Delayed response
trial_intro: In jedem Durchgang sehen Sie kurz eines der Elemente unten. Wählen Sie nach einer Pause das Element, das Sie gesehen haben.
trial_intro_set: In jedem Durchgang sehen Sie kurz einige der Elemente unten, jedes an einem eigenen Platz. Ein Element kann mehrfach vorkommen. Nach einer Pause wird ein Platz markiert. Wählen Sie das Element, das dort war.
trial_answer: Tippen Sie Ihre Antwort an oder drücken Sie die Taste, die darauf steht. Wenn Sie es vergessen haben, raten Sie.
trial_shuffled: Die Antworten wechseln in jedem Durchgang ihre Plätze und Tasten.
trial_filler: In längeren Pausen sehen Sie Ziffern. Geben Sie jeweils an, ob die Ziffer ungerade oder gerade ist, durch Antippen oder mit der linken und rechten Pfeiltaste.
trial_stay: Ein Durchgang zählt nicht, wenn Sie diese Seite währenddessen verlassen oder neu laden.
trial_remember: Merken Sie sich dies
trial_remember_set: Merken Sie sich diese Elemente und ihre Plätze
trial_question: Was haben Sie gesehen?
trial_question_set: Was war an dem markierten Platz?
trial_interrupted: Dieser Durchgang wurde unterbrochen
filler_question: Ungerade oder gerade?
odd: Ungerade
even: Gerade

# Mazes
maze_intro: In jeder Runde zeigt ein Hinweis im Labyrinth ein Objekt. Finden Sie den Hinweis, merken Sie sich das Objekt und gehen Sie mit möglichst wenigen Zügen zum Ziel mit demselben Objekt.
maze_sight: Sie sehen nur die Felder um sich herum. Sie dürfen zurückgehen und sich den Hinweis noch einmal ansehen.
maze_keys: Bewegen Sie sich mit den Pfeiltasten oder tippen Sie die Pfeile an. Mit der Leertaste oder der mittleren Schaltfläche setzen Sie einen Zug aus.
maze_wrong_ends: Wenn Sie ein falsches Ziel betreten, ist die Runde verloren.
maze_wrong_goes_on: Wenn Sie ein falsches Ziel betreten, erfahren Sie das und können weitersuchen.
maze_limit: Eine Runde endet spätestens nach {moves} Zügen.
maze_slip: Der Boden ist glatt, daher geht ein Zug manchmal zur Seite.
maze_reminders: Nach der Übung erinnert Sie ein Assistent ab und zu an den Hinweis.
maze_suggestions: Er kann auch einen Zug vorschlagen. Die Wahl bleibt Ihnen überlassen.
maze_aim: Gehen Sie zu dem Ziel, das zum Hinweis passt.
maze_shows: "Der Hinweis zeigt: {thing}"
maze_reminder: "Der Hinweis war: {thing}"
maze_suggestion: "Vorschlag: {move}"
maze_wrong_place: Das ist nicht der richtige Ort. Suchen Sie weiter.
maze_clue: Der Hinweis
maze_start: Ein möglicher Start
maze_goal: "Ziel: {thing}"
map: Der Plan
map_larger: Plan vergrößern
surroundings: Ihre Umgebung.
up: nach oben
down: nach unten
left: nach links
right: nach rechts
stay: warten
object_key: Schlüssel
object_ball: Ball
object_desk: Schreibtisch
object_kitchen: Küche
object_bed: Bett
object_sofa: Sofa

# Associations
associations_intro: Sie sehen nacheinander Bilder. Zu jedem gehört eine richtige Taste, die Sie durch Ausprobieren finden.
associations_answer: Drücken Sie eine der Tasten unten oder tippen Sie sie an. Danach erfahren Sie, ob sie richtig war.
associations_keys: Ein Bild behält seine Taste. Mehrere Bilder können dieselbe Taste haben.
associations_blocks: In jedem Block gibt es neue Bilder.
associations_new: Neue Bilder
associations_look: Sehen Sie sie sich an und lernen Sie dann zu jedem die Taste.
associations_question: Welche Taste gehört zu diesem Bild?

# What a screen reader calls the pictures
picture: Bild {number}
striped_across: "{shape}, quer gestreift"
striped_upright: "{shape}, längs gestreift"
circle: Kreis
triangle: Dreieck
square: Quadrat
star: Stern
cross: Kreuz
heart: Herz
diamond: Raute
moon: Mond
hourglass: Sanduhr
arch: Bogen
bolt: Blitz
sun: Sonne
