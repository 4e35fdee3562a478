# On whose word a target's estimate rests.
string target
string[] robots             # the one that saw it last, and then any in dispute with that one
float64 seconds             # for how long no teammate has confirmed the first
