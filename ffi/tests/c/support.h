// What the C tests share. Each test program takes a scratch directory, and aborts at its first failure.

#define _DEFAULT_SOURCE
#include <pomo.h>
#include <poll.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define S(text) pomo_cstr(text)
#define CHECK(condition)                                                                          \
  do {                                                                                            \
    if (!(condition)) {                                                                           \
      fprintf(stderr, "%s:%d: %s\n  last error: %s: %s\n", __FILE__, __LINE__, #condition,        \
              pomo_error_uri().data, pomo_error_message().data);                                  \
      abort();                                                                                    \
    }                                                                                             \
  } while (0)
#define OK(call) CHECK((call) == POMO_OK)
// Only a failing test waits this long, and valgrind and qemu are slow.
#define PATIENCE_MS 120000

extern const char *scratch;

void test_data(void);
void test_live(void);
void test_links(void);
void test_members(void);
void test_misuse(void);
void test_network(void);
void test_stalls(void);
int run_peer(const char *directory, const char *role);

// The result lasts until the next call.
static inline pomo_str path(const char *name) {
  static char joined[4096];
  snprintf(joined, sizeof joined, "%s/%s", scratch, name);
  return S(joined);
}

static inline bool equals(pomo_str text, const char *expected) {
  return text.length == strlen(expected) && strcmp(text.data, expected) == 0;
}

// Frees the buffer.
static inline bool holds(pomo_buffer *buffer, const char *expected) {
  bool is_equal = equals(pomo_buffer_text(buffer), expected);
  if (!is_equal) fprintf(stderr, "found %s\n", pomo_buffer_text(buffer).data);
  pomo_buffer_free(buffer);
  return is_equal;
}

static inline pomo_value cell(const pomo_rows *rows, size_t row, size_t column) {
  pomo_value value;
  OK(pomo_rows_value(rows, row, column, &value));
  return value;
}

// Frees the rows.
static inline size_t count(pomo_rows *rows) {
  size_t counted = pomo_rows_count(rows);
  pomo_rows_free(rows);
  return counted;
}

static inline pomo_space *new_space(pomo_replica **replica, const char *directory) {
  pomo_space *space;
  OK(directory ? pomo_replica_open(path(directory), NULL, replica) : pomo_replica_in_memory(NULL, replica));
  OK(pomo_replica_space(*replica, S("main"), true, &space));
  return space;
}

static inline pomo_result increment(const pomo_space *space, const char *entity) {
  pomo_transaction *tx;
  pomo_result began = pomo_transaction_begin(space, &tx);
  if (began != POMO_OK) return began;
  OK(pomo_transaction_increment(tx, S(entity), S("n"), 1));
  return pomo_transaction_commit(tx, NULL);
}

static inline int64_t total(const pomo_space *space, const char *entity) {
  pomo_snapshot *snapshot;
  pomo_rows *rows;
  OK(pomo_snapshot_new(space, &snapshot));
  OK(pomo_snapshot_get(snapshot, S(entity), S("n"), &rows));
  int64_t found = pomo_rows_count(rows) ? cell(rows, 0, 0).integer : 0;
  pomo_rows_free(rows);
  pomo_snapshot_free(snapshot);
  return found;
}

static inline pomo_query *totals_query(const pomo_space *space) {
  pomo_query *query;
  OK(pomo_query_prepare(space, S("?- counter(entity: \"e\", total: N)."), &query));
  return query;
}

// Polls the watch's descriptor, as a host's loop would, until the total is `wanted`.
static inline void await_total(pomo_watch *watch, int64_t wanted) {
  for (int64_t seen = -1; seen != wanted;) {
    struct pollfd ready = {pomo_watch_fd(watch), POLLIN, 0};
    pomo_changes changes;
    CHECK(poll(&ready, 1, PATIENCE_MS) == 1);
    OK(pomo_watch_next(watch, 0, &changes));
    if (pomo_rows_count(changes.added)) seen = cell(changes.added, 0, 0).integer;
    pomo_rows_free(changes.added);
    pomo_rows_free(changes.removed);
  }
}

static inline bool has_node(void) { return pomo_sync_stop(NULL) != POMO_UNSUPPORTED; }
