// `tests SCRATCH` runs the tests. `tests DIRECTORY write|show|dial|accept` plays one of two devices: see links.c.

#include "support.h"

#include <dirent.h>

const char *scratch;

int main(int argc, char **argv) {
  CHECK(argc >= 2);
  scratch = argv[1];
  if (argc == 3) return run_peer(argv[1], argv[2]);
  alarm(900);
  test_data();
  test_misuse();
  test_members();
  test_links();
  if (!has_node() && !getenv("POMO_EMULATED")) {
    // The small build has started no thread, and the tests have not yet.
    DIR *tasks = opendir("/proc/self/task");
    int entries = 0;
    while (readdir(tasks)) entries++;
    closedir(tasks);
    CHECK(entries == 3);
  }
  test_live();
  if (has_node()) test_network();
  test_stalls();
  printf("%d passed, 0 failed\n", has_node() ? 7 : 6);
  return 0;
}
