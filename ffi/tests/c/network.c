// Sync over libp2p, on loopback.

#include "support.h"

#include <dirent.h>

#define LOOPBACK S("/ip4/127.0.0.1/tcp/0")

typedef struct {
  pomo_replica *replica;
  pomo_space *space;
  pomo_listener *listener;
  int is_done;
} Host;

static int entries(const char *directory) {
  int found = 0;
  DIR *listing = opendir(directory);
  while (readdir(listing)) found++;
  closedir(listing);
  return found;
}

static void await(int *flag) {
  for (int waited = 0; !__atomic_load_n(flag, __ATOMIC_SEQ_CST); waited += 10) {
    CHECK(waited < PATIENCE_MS);
    usleep(10000);
  }
}

static void note_connected(void *user, const pomo_rows *status) {
  if (pomo_rows_count(status) && cell(status, 0, 2).integer) __atomic_store_n((int *)user, 1, __ATOMIC_SEQ_CST);
}

static Host invite(const Host *host, const char *directory) {
  Host guest = {0};
  pomo_buffer *ticket;
  OK(pomo_space_invite(host->space, S("writer"), 3600, NULL, 0, &ticket));
  OK(pomo_replica_open(path(directory), NULL, &guest.replica));
  OK(pomo_sync_start(guest.replica, NULL));
  OK(pomo_sync_join(guest.replica, S("main"), pomo_buffer_text(ticket), S(""), PATIENCE_MS, &guest.space));
  pomo_buffer_free(ticket);
  return guest;
}

static void close_host(Host *host) {
  pomo_listener_free(host->listener);
  pomo_replica_free(host->replica);
  pomo_space_free(host->space);
}

static void a_commit_reaches_a_peer(const Host *host, const Host *guest, pomo_str address) {
  pomo_transaction *tx;
  pomo_buffer *commit, *device;
  pomo_listener *listener;
  pomo_rows *status;
  int is_connected = 0;
  OK(pomo_sync_on_status(guest->replica, note_connected, &is_connected, &listener));
  OK(pomo_transaction_begin(guest->space, &tx));
  OK(pomo_transaction_increment(tx, S("e"), S("n"), 1));
  CHECK(pomo_sync_stop(guest->replica) == POMO_STORE_LOCKED);
  OK(pomo_transaction_commit(tx, &commit));
  OK(pomo_replica_device(host->replica, &device));
  OK(pomo_sync_wait_stored(guest->space, pomo_buffer_text(device), pomo_buffer_text(commit), PATIENCE_MS));
  CHECK(total(host->space, "e") == 1);
  await(&is_connected);
  pomo_listener_free(listener);

  OK(pomo_sync_status(guest->replica, &status));
  CHECK(equals(cell(status, 0, 0).text, pomo_buffer_text(device).data) && count(status) == 1);
  OK(pomo_sync_forget(guest->replica, pomo_buffer_text(device)));
  OK(increment(guest->space, "e"));
  OK(pomo_sync_once(guest->replica, address, PATIENCE_MS));
  CHECK(total(host->space, "e") == 2);
  OK(pomo_sync_connect(guest->replica, address));
  OK(pomo_sync_reconnect(guest->replica));
  pomo_buffer_free(commit);
  pomo_buffer_free(device);
}

// The host comes back on its old port, and the guest dials it by itself.
static void suspending_releases_everything(const Host *host, const Host *guest, int descriptors, int threads) {
  pomo_watch *watch;
  pomo_rows *status;
  OK(pomo_replica_suspend(host->replica));
  OK(increment(guest->space, "e"));
  OK(pomo_replica_suspend(guest->replica));
  CHECK(entries("/proc/self/fd") == descriptors);
  for (int waited = 0; entries("/proc/self/task") != threads; waited++) CHECK(usleep(1000) == 0 && waited < 5000);
  CHECK(pomo_sync_status(guest->replica, &status) == POMO_STORE_SUSPENDED);
  OK(pomo_replica_resume(guest->replica));
  OK(pomo_replica_resume(host->replica));
  pomo_query *query = totals_query(host->space);
  OK(pomo_watch_new(host->space, query, &watch));
  await_total(watch, 3);
  pomo_watch_free(watch);
  pomo_query_free(query);
}

static void close_at_five(void *user, pomo_result result, const pomo_changes *changes) {
  Host *host = user;
  OK(result);
  if (pomo_rows_count(changes->added) == 0 || cell(changes->added, 0, 0).integer < 5) return;
  close_host(host);
  __atomic_store_n(&host->is_done, 1, __ATOMIC_SEQ_CST);
}

// One guest closes on the library's own thread, and one on ours, while commits are flowing.
static void handles_close_during_sync(const Host *host, Host *guest) {
  Host other = invite(host, "other");
  pomo_query *query = totals_query(guest->space);
  OK(pomo_listen(guest->space, query, close_at_five, guest, &guest->listener));
  pomo_query_free(query);
  for (int round = 0; round < 30; round++) {
    OK(increment(host->space, "e"));
    if (round == 15) close_host(&other);
  }
  await(&guest->is_done);
}

void test_network(void) {
  Host host = {0};
  pomo_rows *addresses;
  pomo_str only = S("main");
  // libp2p's timers have one thread for the life of the process, which sleeps when there is no timer.
  int threads = entries("/proc/self/task") + 1;
  // Built along with the daemon, tokio keeps one pair of descriptors for signals from its first start on.
  OK(pomo_replica_in_memory(NULL, &host.replica));
  OK(pomo_sync_start(host.replica, NULL));
  pomo_replica_free(host.replica);
  int descriptors = entries("/proc/self/fd");
  host.space = new_space(&host.replica, "host");
  CHECK(pomo_sync_listen(host.replica, LOOPBACK, NULL) == POMO_SYNC_CONNECTION);
  pomo_sync_options *options;
  OK(pomo_sync_options_new(&options));
  OK(pomo_sync_options_add_space(options, only));
  OK(pomo_sync_options_set_mdns(options, false));
  OK(pomo_sync_start(host.replica, options));
  pomo_sync_options_free(options);
  OK(pomo_sync_listen(host.replica, LOOPBACK, &addresses));
  Host guest = invite(&host, "guest");
  a_commit_reaches_a_peer(&host, &guest, cell(addresses, 0, 0).text);
  suspending_releases_everything(&host, &guest, descriptors, threads);
  handles_close_during_sync(&host, &guest);
  OK(pomo_sync_stop(host.replica));
  pomo_rows_free(addresses);
  close_host(&host);
  // The thread that closed its own replica ends a moment later.
  for (int waited = 0; entries("/proc/self/task") != threads; waited++) CHECK(usleep(1000) == 0 && waited < 30000);
  CHECK(entries("/proc/self/fd") == descriptors);
}
