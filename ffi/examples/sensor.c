// Logs temperatures from a CSV file, raises an alert by a live query, and syncs with a daemon.
//
//   cc sensor.c $(pkg-config --cflags --libs pomo) -o sensor
//   ./sensor DIRECTORY seattle-temps.csv "$(pomo invite)"
//
// The file has a header, and then rows such as `2010/01/01 00:00,39.4`. The ticket is needed only once.

#include <pomo.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { READINGS_PER_COMMIT = 24, TIMEOUT_MS = 60000 };

static void check(pomo_result result) {
  if (result == POMO_OK) return;
  fprintf(stderr, "%s: %s\n", pomo_error_uri().data, pomo_error_message().data);
  exit(1);
}

static pomo_value cell(const pomo_rows *rows, size_t row, size_t column) {
  pomo_value value;
  check(pomo_rows_value(rows, row, column, &value));
  return value;
}

static void alert(void *user, pomo_result result, const pomo_changes *changes) {
  (void)user;
  check(result);
  for (size_t row = 0; row < pomo_rows_count(changes->added); row++) {
    printf("alert: %.1f F at %s\n", cell(changes->added, row, 1).real, cell(changes->added, row, 0).text.data);
  }
}

// Returns the number of readings.
static long log_readings(const pomo_space *space, FILE *file) {
  char line[256];
  long readings = 0;
  pomo_transaction *tx;
  check(pomo_transaction_begin(space, &tx));
  for (long number = 1; fgets(line, sizeof line, file); number++) {
    char *comma = strchr(line, ','), *end = NULL;
    double fahrenheit = comma ? strtod(comma + 1, &end) : 0;
    if (number == 1 || line[strspn(line, " \r\n")] == '\0') continue;
    if (!comma || end == comma + 1 || end[strspn(end, " \r\n")] != '\0') {
      fprintf(stderr, "line %ld is not a time, a comma and a number\n", number);
      exit(1);
    }
    pomo_str time = {line, (size_t)(comma - line)};
    check(pomo_transaction_set(tx, time, pomo_cstr("fahrenheit"), pomo_double(fahrenheit)));
    if (++readings % READINGS_PER_COMMIT == 0) {
      check(pomo_transaction_commit(tx, NULL));
      check(pomo_transaction_begin(space, &tx));
    }
  }
  check(pomo_transaction_commit(tx, NULL));
  return readings;
}

// Waits until the peer has stored all that this device has.
static void await_peer(const pomo_replica *replica, const pomo_space *space) {
  pomo_snapshot *snapshot;
  pomo_rows *heads, *peers;
  check(pomo_snapshot_new(space, &snapshot));
  check(pomo_snapshot_heads(snapshot, &heads));
  pomo_snapshot_free(snapshot);
  check(pomo_sync_status(replica, &peers));
  for (size_t row = 0; row < pomo_rows_count(heads); row++) {
    check(pomo_sync_wait_stored(space, cell(peers, 0, 0).text, cell(heads, row, 0).text, TIMEOUT_MS));
  }
  pomo_rows_free(heads);
  pomo_rows_free(peers);
}

int main(int argc, char **argv) {
  pomo_replica *replica;
  pomo_space *space;
  pomo_query *rule;
  pomo_listener *listener;
  if (argc < 3) return fputs("usage: sensor DIRECTORY FILE [TICKET]\n", stderr), 2;
  FILE *file = fopen(argv[2], "r");
  if (!file) return perror(argv[2]), 1;

  check(pomo_replica_open(pomo_cstr(argv[1]), NULL, &replica));
  // This also dials the daemon, if an earlier run has joined.
  check(pomo_sync_start(replica, NULL));
  check(argc > 3 ? pomo_sync_join(replica, pomo_cstr("main"), pomo_cstr(argv[3]), pomo_cstr(""), TIMEOUT_MS, &space)
                 : pomo_replica_space(replica, pomo_cstr("main"), false, &space));
  check(pomo_query_prepare(space, pomo_cstr("?- Time{fahrenheit: F}, F > $limit."), &rule));
  check(pomo_query_bind(rule, pomo_cstr("limit"), pomo_double(75.5)));
  check(pomo_listen(space, rule, alert, NULL, &listener));

  long readings = log_readings(space, file);
  await_peer(replica, space);
  pomo_listener_free(listener);
  printf("the daemon has stored all %ld readings\n", readings);
  pomo_query_free(rule);
  pomo_space_free(space);
  pomo_replica_free(replica);
  return fclose(file);
}
