// Watches, callbacks, threads, and suspending.

#include "support.h"

enum { THREADS = 4, ROUNDS = 10 };

typedef struct {
  pomo_replica *replica;
  pomo_space *space;
  pomo_listener *listener;
  int64_t last;
  int calls_under_way;
} Host;

static void remember(void *user, pomo_result result, const pomo_changes *changes) {
  Host *host = user;
  CHECK(__atomic_add_fetch(&host->calls_under_way, 1, __ATOMIC_SEQ_CST) == 1);
  OK(result);
  if (pomo_rows_count(changes->added)) host->last = cell(changes->added, 0, 0).integer;
  __atomic_sub_fetch(&host->calls_under_way, 1, __ATOMIC_SEQ_CST);
}

static void *write_and_read(void *space) {
  for (int round = 1; round <= ROUNDS; round++) {
    OK(increment(space, "e"));
    CHECK(total(space, "e") >= round);
  }
  // Each thread has a last error of its own.
  CHECK(pomo_error_uri().length == 0 && pomo_space_check(NULL) == POMO_NULL_ARGUMENT);
  return NULL;
}

static void *commit_elsewhere(void *tx) {
  OK(pomo_transaction_commit(tx, NULL));
  return NULL;
}

static void several_threads_share_a_space(void) {
  Host host = {0};
  pthread_t threads[THREADS];
  pomo_transaction *tx, *second;
  pomo_watch *watch;
  pomo_changes changes;
  host.space = new_space(&host.replica, NULL);
  pomo_query *query = totals_query(host.space);
  OK(pomo_listen(host.space, query, remember, &host, &host.listener));
  OK(pomo_watch_new(host.space, query, &watch));
  pomo_query_free(query);
  for (int n = 0; n < THREADS; n++) CHECK(pthread_create(&threads[n], NULL, write_and_read, host.space) == 0);
  await_total(watch, THREADS * ROUNDS);
  for (int n = 0; n < THREADS; n++) pthread_join(threads[n], NULL);
  CHECK(host.last == THREADS * ROUNDS);

  OK(pomo_watch_next(watch, 10, &changes));
  struct pollfd ready = {pomo_watch_fd(watch), POLLIN, 0};
  CHECK(changes.added == NULL && poll(&ready, 1, 0) == 0);
  OK(pomo_transaction_begin(host.space, &tx));
  CHECK(pomo_transaction_begin(host.space, &second) == POMO_STORE_LOCKED);
  OK(pomo_transaction_increment(tx, S("e"), S("n"), 2));
  CHECK(pthread_create(&threads[0], NULL, commit_elsewhere, tx) == 0);
  await_total(watch, THREADS * ROUNDS + 2);
  pthread_join(threads[0], NULL);

  // The transaction keeps the replica open, and is the last to go.
  OK(pomo_transaction_begin(host.space, &tx));
  pomo_listener_free(host.listener);
  pomo_replica_free(host.replica);
  pomo_space_free(host.space);
  pomo_watch_free(watch);
  pomo_transaction_free(tx);
}

// It writes until the total is 3, and then frees all there is, its own listener too.
static void write_and_close(void *user, pomo_result result, const pomo_changes *changes) {
  Host *host = user;
  remember(user, result, changes);
  if (host->last < 3) {
    OK(increment(host->space, "e"));
    return;
  }
  pomo_listener_free(host->listener);
  pomo_space_free(host->space);
  pomo_replica_free(host->replica);
}

static void a_callback_may_write_and_free_everything(void) {
  Host host = {0};
  host.space = new_space(&host.replica, NULL);
  pomo_query *query = totals_query(host.space);
  OK(pomo_listen(host.space, query, write_and_close, &host, &host.listener));
  CHECK(host.last == 3);
  pomo_query_free(query);
}

static void a_suspended_replica_lets_another_in_and_then_carries_on(void) {
  Host host = {0};
  pomo_replica *other;
  pomo_watch *watch;
  pomo_changes changes;
  host.space = new_space(&host.replica, "suspended");
  pomo_query *query = totals_query(host.space);
  OK(pomo_listen(host.space, query, remember, &host, &host.listener));
  OK(pomo_watch_new(host.space, query, &watch));
  OK(increment(host.space, "e"));
  OK(pomo_replica_suspend(host.replica));
  CHECK(increment(host.space, "e") == POMO_STORE_SUSPENDED);
  OK(pomo_watch_next(watch, 0, &changes));
  CHECK(changes.added == NULL);
  pomo_space *theirs = new_space(&other, "suspended");
  OK(increment(theirs, "e"));
  pomo_replica_free(other);
  pomo_space_free(theirs);

  OK(pomo_replica_resume(host.replica));
  CHECK(host.last == 2);
  await_total(watch, 2);
  OK(increment(host.space, "e"));
  await_total(watch, 3);
  pomo_listener_free(host.listener);
  pomo_replica_free(host.replica);
  CHECK(pomo_watch_next(watch, POMO_FOREVER, &changes) == POMO_STORE_CLOSED);
  pomo_watch_free(watch);
  pomo_space_free(host.space);
  pomo_query_free(query);
}

void test_live(void) {
  several_threads_share_a_space();
  a_callback_may_write_and_free_everything();
  a_suspended_replica_lets_another_in_and_then_carries_on();
}
