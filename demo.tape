# From a whole firmware to one handler and back, in about a minute. `make demo` plays it.
Output assets/demo.gif
Require longpole
Set FontSize 14
Set Width 1060
Set Height 600
Set Padding 0
Set TypingSpeed 70ms

# Every handler's time, stack and deadline.
Type "longpole demo:firmware"
Enter
Sleep 5s

# State the one fact that the image does not hold.
Down@900ms 2
Sleep 1s
Enter
Sleep 3s
Type "4"
Sleep 500ms
Enter
Sleep 4s

# Why the bound is far under the longest path, and where its cycles go.
Up@500ms 2
Enter
Sleep 3s
Type "w"
Sleep 4s
Type "wF"
Sleep 1.5s
Down@1s 2
Type "F"

# What cuts do to the time of a search.
Type "b"
Sleep 3s
Type "a"
Sleep 9s
Type "c"

# Where the machine code and its source disagree.
Type "m"
Sleep 2.5s
Enter
Sleep 5s
