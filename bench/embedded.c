// Logs a million readings through libpomo with a 4 MiB cache, queries the latest, and prints the peak memory.

#include <pomo.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>

enum { READINGS = 1000000, READINGS_PER_COMMIT = 100, MOST_MEGABYTES = 32 };

static void check(pomo_result result) {
  if (result == POMO_OK) return;
  fprintf(stderr, "%s: %s\n", pomo_error_uri().data, pomo_error_message().data);
  exit(1);
}

static size_t answer(const pomo_space *space, const char *program, pomo_value *first) {
  pomo_query *query;
  pomo_snapshot *snapshot;
  pomo_rows *rows;
  check(pomo_query_prepare(space, pomo_cstr(program), &query));
  check(pomo_snapshot_new(space, &snapshot));
  check(pomo_query_run(query, snapshot, &rows));
  check(pomo_rows_value(rows, 0, 0, first));
  size_t count = pomo_rows_count(rows);
  pomo_rows_free(rows);
  pomo_snapshot_free(snapshot);
  pomo_query_free(query);
  return count;
}

int main(int argc, char **argv) {
  pomo_options *options;
  pomo_replica *replica;
  pomo_space *space;
  pomo_transaction *tx;
  pomo_value latest, recent;
  struct rusage usage;
  char name[32];
  if (argc != 2) return 2;
  check(pomo_options_new(&options));
  check(pomo_options_set_cache_bytes(options, 4 << 20));
  check(pomo_replica_open(pomo_cstr(argv[1]), options, &replica));
  check(pomo_replica_space(replica, pomo_cstr("main"), true, &space));
  for (int first = 0; first < READINGS; first += READINGS_PER_COMMIT) {
    check(pomo_transaction_begin(space, &tx));
    for (int reading = first; reading < first + READINGS_PER_COMMIT; reading++) {
      snprintf(name, sizeof name, "reading/%07d", reading);
      check(pomo_transaction_set(tx, pomo_cstr(name), pomo_cstr("time"), pomo_integer(reading)));
      check(pomo_transaction_set(tx, pomo_cstr(name), pomo_cstr("celsius"), pomo_double(reading % 401 / 10.0)));
    }
    check(pomo_transaction_set(tx, pomo_cstr("sensor"), pomo_cstr("latest"), pomo_string(pomo_cstr(name))));
    check(pomo_transaction_commit(tx, NULL));
  }
  answer(space, "?- _Reading{celsius: C}, \"sensor\"{latest: _Reading}.", &latest);
  size_t count = answer(space, "?- _{time: T, celsius: C}, T >= 999900.", &recent);
  if (latest.real != (READINGS - 1) % 401 / 10.0 || count != 100) return fputs("a wrong answer\n", stderr), 1;
  pomo_space_free(space);
  pomo_replica_free(replica);
  pomo_options_free(options);

  getrusage(RUSAGE_SELF, &usage);
  double megabytes = (double)usage.ru_maxrss * 1024 / 1e6;
  printf("a million readings: %.1f MB of memory (under %d)\n", megabytes, MOST_MEGABYTES);
  return megabytes >= MOST_MEGABYTES;
}
