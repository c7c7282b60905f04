/* The subcommands. Each takes the arguments from its own name on, and returns the exit status. */
#pragma once

int locate_command(int argc, char **argv);
int ring_command(int argc, char **argv);
int plan_command(int argc, char **argv);
int status_command(int argc, char **argv);
int trace_command(int argc, char **argv);
int reload_command(int argc, char **argv);
int convert_command(int argc, char **argv);
