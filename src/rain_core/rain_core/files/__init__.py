"""Reading and writing of every file that users hand to RAIN or get from it."""
