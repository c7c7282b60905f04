/* The two forms of chashd locate. Each parses the command line, and returns the exit status. */
#pragma once

int locate_in_file(int argc, char **argv, const char *help);
int locate_live(int argc, char **argv, const char *help);
