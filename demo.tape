# The explorer's three uses in about a minute. `make demo` plays it.
Output assets/demo.gif
Require longpole
Set FontSize 14
Set Width 1060
Set Height 600
Set Padding 0
Set TypingSpeed 70ms

# Follow a worst path.
Type "longpole"
Enter
Sleep 2s
Down
Sleep 1.5s
Enter
Sleep 3s
Type@500ms "nnnnnn"
Sleep 1s
Type "o"
Sleep 2.5s
Down@700ms 2
Type "oow"
Sleep 5s

# See what cuts do.
Type "d"
Sleep 1s
Enter
Sleep 2s
Type " "
Sleep 3s
Down@400ms 4
Sleep 1s
Type "a"
Sleep 14s

# Find out why machine code and IR disagree.
Type "d"
Down@150ms 5
Enter
Sleep 2s
Type "m"
Sleep 2s
Down@900ms 2
Enter
Sleep 6s
