// A network file system whose quota is full, for LD_PRELOAD: writes succeed, and the error comes later.
// QUOTA_CALL is "sync" or "close". The temporary files that fail have QUOTA_FILE in their name.
#define _GNU_SOURCE
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

static int call(long number, const char *name, int file) {
    char link[64], path[4096] = {0};
    struct stat status;
    snprintf(link, sizeof link, "/proc/self/fd/%d", file);
    // The trial files that a run writes before it solves pass: they are empty, or one page long.
    int fails = strcmp(getenv("QUOTA_CALL"), name) == 0 && readlink(link, path, sizeof path - 1) > 0 &&
                strstr(path, ".partial") && strstr(path, getenv("QUOTA_FILE")) && fstat(file, &status) == 0 &&
                status.st_size != 0 && status.st_size != 4096 && ftruncate(file, status.st_size / 2) == 0;
    int result = syscall(number, file);
    if (fails) errno = EDQUOT;
    return fails ? -1 : result;
}

int close(int file) { return call(SYS_close, "close", file); }
int fsync(int file) { return call(SYS_fsync, "sync", file); }
int fdatasync(int file) { return call(SYS_fdatasync, "sync", file); }
