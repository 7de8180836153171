// A client of the policy socket. It sends each line of stdin, and prints each answer.
// These lines do something else instead: "fork" hands the connection to a child, "exec PATH" hands
// it to another program, "again" connects anew, "trace" lets the parent trace this process, and
// "trace thread" lets it trace a second thread alone.
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ptrace.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <unistd.h>

enum { CONNECTION = 9 };

// Reads one byte at a time, so that nothing is lost to a buffer in an exec.
static size_t read_line(int from, char *line, size_t room) {
    size_t length = 0;
    while (length + 1 < room && read(from, line + length, 1) == 1 && line[length++] != '\n') {}
    line[length] = 0;
    return length;
}

static int dial(const char *path) {
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    strncpy(address.sun_path, path, sizeof address.sun_path - 1);
    dup2(socket(AF_UNIX, SOCK_STREAM, 0), CONNECTION);
    return connect(CONNECTION, (struct sockaddr *)&address, sizeof address);
}

static void *stay_traced(void *barrier) {
    if (ptrace(PTRACE_TRACEME, 0, 0, 0) != 0) exit(1);
    pthread_barrier_wait(barrier);
    pause();
    return NULL;
}

int main(int count, char **words) {
    static char line[12 << 20];
    if (count > 1 && dial(words[1]) != 0) return 1;
    for (size_t length; (length = read_line(0, line, sizeof line));) {
        if (strcmp(line, "fork\n") == 0) {
            if (fork() != 0) return wait(NULL) < 0;
        } else if (strncmp(line, "exec ", 5) == 0) {
            line[length - 1] = 0;
            execl(line + 5, line + 5, (char *)NULL);
        } else if (strcmp(line, "again\n") == 0) {
            if (dial(words[1]) != 0) return 1;
        } else if (strcmp(line, "trace\n") == 0) {
            if (ptrace(PTRACE_TRACEME, 0, 0, 0) != 0) return 1;
        } else if (strcmp(line, "trace thread\n") == 0) {
            static pthread_barrier_t barrier;
            pthread_t thread;
            pthread_barrier_init(&barrier, NULL, 2);
            if (pthread_create(&thread, NULL, stay_traced, &barrier) != 0) return 1;
            pthread_barrier_wait(&barrier);
        } else {
            // "flood" is one line past the limit.
            if (strcmp(line, "flood\n") == 0) memset(line, 'x', length = 11 << 20);
            if (send(CONNECTION, line, length, MSG_NOSIGNAL) < 0) return 1;
            length = read_line(CONNECTION, line, sizeof line);
            if (length == 0 || write(1, line, length) < 0) return 1;
        }
    }
    return 0;
}
