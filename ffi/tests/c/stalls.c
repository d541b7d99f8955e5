// Calls that could wait for each other, or for ever. A test that hangs is ended by main's alarm.

#include "support.h"

#include <netinet/in.h>
#include <sys/socket.h>
#include <sys/syscall.h>

#define LOOPBACK S("/ip4/127.0.0.1/tcp/0")
#define LOAD(place) __atomic_load_n(place, __ATOMIC_SEQ_CST)
#define STORE(place, value) __atomic_store_n(place, value, __ATOMIC_SEQ_CST)
#define AWAIT(condition)                             \
  for (int waited = 0; !(condition); waited += 10) { \
    CHECK(waited < PATIENCE_MS);                     \
    usleep(10000);                                   \
  }

typedef struct {
  pomo_replica *replica;
  pomo_space *space;
  pomo_rows *addresses;
  pomo_transaction *tx;
} Device;

static void on_thread(void *(*work)(void *), void *argument) {
  pthread_t thread;
  CHECK(pthread_create(&thread, NULL, work, argument) == 0);
  pthread_join(thread, NULL);
}

static void close_device(Device *device) {
  pomo_replica_free(device->replica);
  pomo_space_free(device->space);
  pomo_rows_free(device->addresses);
}

static Device listening(const char *directory) {
  Device device = {0};
  device.space = new_space(&device.replica, directory);
  OK(pomo_sync_start(device.replica, NULL));
  OK(pomo_sync_listen(device.replica, LOOPBACK, &device.addresses));
  return device;
}

static pomo_str address_of(const Device *device) { return cell(device->addresses, 0, 0).text; }

static int port_of(const Device *device) { return atoi(strstr(address_of(device).data, "/tcp/") + 5); }

static Device guest_of(const Device *host) {
  Device guest = {0};
  pomo_buffer *ticket;
  OK(pomo_space_invite(host->space, S("writer"), 3600, NULL, 0, &ticket));
  OK(pomo_replica_in_memory(NULL, &guest.replica));
  OK(pomo_sync_start(guest.replica, NULL));
  OK(pomo_sync_join(guest.replica, S("main"), pomo_buffer_text(ticket), S(""), PATIENCE_MS, &guest.space));
  pomo_buffer_free(ticket);
  return guest;
}

// Calls `bind` or `connect` at the device's port, and returns the socket, or -1 if that fails.
static int at_port(const Device *device, int (*call)(int, const struct sockaddr *, socklen_t)) {
  struct sockaddr_in address = {0};
  address.sin_family = AF_INET;
  address.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
  address.sin_port = htons((uint16_t)port_of(device));
  int descriptor = socket(AF_INET, SOCK_STREAM, 0);
  if (call(descriptor, (struct sockaddr *)&address, sizeof address) == 0) return descriptor;
  close(descriptor);
  return -1;
}

static bool answers(const Device *device) {
  int connection = at_port(device, connect);
  return connection >= 0 && close(connection) == 0;
}

static bool is_connected(const Device *device) {
  pomo_rows *status;
  OK(pomo_sync_status(device->replica, &status));
  bool found = pomo_rows_count(status) && cell(status, 0, 2).integer;
  pomo_rows_free(status);
  return found;
}

static void *give_up(void *user) {
  Device *device = user;
  CHECK(increment(device->space, "e") == POMO_STORE_LOCKED);
  CHECK(pomo_replica_suspend(device->replica) == POMO_STORE_LOCKED);
  return NULL;
}

static void waits_have_deadlines(void) {
  Device device = {0};
  pomo_options *options;
  pomo_replica *second;
  OK(pomo_options_new(&options));
  OK(pomo_options_set_lock_timeout(options, 0));
  OK(pomo_options_set_write_timeout(options, 1));
  OK(pomo_replica_open(path("deadlines"), options, &device.replica));
  CHECK(pomo_replica_open(path("deadlines"), options, &second) == POMO_STORE_LOCKED);
  pomo_options_free(options);
  OK(pomo_replica_space(device.replica, S("main"), true, &device.space));
  if (has_node()) OK(pomo_sync_start(device.replica, NULL));
  OK(pomo_transaction_begin(device.space, &device.tx));
  on_thread(give_up, &device);
  pomo_transaction_free(device.tx);
  OK(increment(device.space, "e"));
  if (has_node()) OK(pomo_sync_reconnect(device.replica));
  close_device(&device);
}

static void *take_over(void *user) {
  Device *device = user;
  OK(pomo_transaction_increment(device->tx, S("e"), S("n"), 1));
  CHECK(increment(device->space, "e") == POMO_STORE_LOCKED);
  OK(pomo_transaction_commit(device->tx, NULL));
  return NULL;
}

static void a_thread_does_not_wait_for_a_transaction_that_has_moved_to_it(void) {
  Device device = {0};
  device.space = new_space(&device.replica, NULL);
  OK(pomo_transaction_begin(device.space, &device.tx));
  on_thread(take_over, &device);
  CHECK(total(device.space, "e") == 1);
  close_device(&device);
}

static void a_link_waits_out_a_suspension_and_ends_with_its_replica(void) {
  Device device = {0};
  pomo_link *link;
  uint8_t bytes[256];
  size_t length;
  device.space = new_space(&device.replica, "linked");
  OK(pomo_link_new(device.replica, true, &link));
  OK(pomo_replica_suspend(device.replica));
  OK(pomo_link_send(link, bytes, sizeof bytes, &length));
  close_device(&device);
  CHECK(pomo_link_send(link, bytes, sizeof bytes, &length) == POMO_STORE_CLOSED);
  pomo_link_free(link);
}

static long caller_id;

static void *remember_peer(void *user) {
  Device *device = user;
  STORE(&caller_id, syscall(SYS_gettid));
  OK(pomo_sync_connect(device->replica, address_of(device)));
  return NULL;
}

static bool is_asleep(long thread) {
  char name[64], line[256] = "";
  snprintf(name, sizeof name, "/proc/self/task/%ld/stat", thread);
  FILE *file = fopen(name, "r");
  CHECK(file && fgets(line, sizeof line, file));
  fclose(file);
  return strstr(line, ") S ") != NULL;
}

static void a_call_that_waits_for_a_transaction_does_not_keep_the_node_from_it(void) {
  Device device = listening(NULL);
  pthread_t thread;
  pomo_rows *status;
  OK(pomo_transaction_begin(device.space, &device.tx));
  CHECK(pthread_create(&thread, NULL, remember_peer, &device) == 0);
  // Remembering is a write, and the only thing that the call sleeps for.
  AWAIT(LOAD(&caller_id) && is_asleep(LOAD(&caller_id)));
  OK(pomo_sync_status(device.replica, &status));
  CHECK(count(status) == 0);
  pomo_transaction_free(device.tx);
  pthread_join(thread, NULL);
  close_device(&device);
}

typedef struct {
  Device host, guest;
  int64_t seen;
  int has_run, is_ready, is_told;
  pthread_t main_thread;
  // What the library's thread does, once, within a callback.
  void (*act)(void *);
} Pair;

static void note_total(void *user, pomo_result result, const pomo_changes *changes) {
  if (result == POMO_OK && pomo_rows_count(changes->added))
    STORE(&((Pair *)user)->seen, cell(changes->added, 0, 0).integer);
}

static void act_once(void *user, const pomo_rows *status) {
  Pair *pair = user;
  (void)status;
  if (pthread_equal(pthread_self(), pair->main_thread) || LOAD(&pair->has_run)) return;
  STORE(&pair->has_run, 1);
  AWAIT(LOAD(&pair->is_ready));
  pair->act(pair);
}

// The guest's listener comes before the callback that acts, so it has had its turn in that pass.
static void with_callback(Pair *pair, void (*act)(void *), pomo_listener *listeners[2]) {
  pair->host = listening(NULL);
  pair->guest = guest_of(&pair->host);
  pair->main_thread = pthread_self();
  pair->act = act;
  pomo_query *query = totals_query(pair->guest.space);
  OK(pomo_listen(pair->guest.space, query, note_total, pair, &listeners[0]));
  pomo_query_free(query);
  OK(pomo_sync_on_status(pair->guest.replica, act_once, pair, &listeners[1]));
  // The lost connection is a change of the status, which only the library's thread notices.
  AWAIT(is_connected(&pair->guest) || LOAD(&pair->has_run));
  OK(pomo_replica_suspend(pair->host.replica));
  AWAIT(LOAD(&pair->has_run));
  OK(pomo_replica_resume(pair->host.replica));
  STORE(&pair->is_ready, 1);
}

static void fetch_and_stop(void *user) {
  Pair *pair = user;
  OK(increment(pair->host.space, "e"));
  AWAIT(total(pair->guest.space, "e") == 1);
  OK(pomo_sync_stop(pair->guest.replica));

  // A wait uses up the wakeup by which the library's thread learns that sync has stopped.
  pomo_watch *watch;
  pomo_changes changes;
  pomo_query *query = totals_query(pair->guest.space);
  OK(pomo_watch_new(pair->guest.space, query, &watch));
  await_total(watch, 1);
  OK(pomo_watch_next(watch, 50, &changes));
  pomo_watch_free(watch);
  pomo_query_free(query);
  STORE(&caller_id, syscall(SYS_gettid));
}

static void a_callback_that_stops_sync_loses_no_change_and_leaves_no_thread(void) {
  Pair pair = {0};
  pomo_listener *listeners[2];
  with_callback(&pair, fetch_and_stop, listeners);
  AWAIT(LOAD(&pair.seen) == 1);
  char thread[64];
  snprintf(thread, sizeof thread, "/proc/self/task/%ld", LOAD(&caller_id));
  AWAIT(access(thread, F_OK) != 0);
  for (int n = 0; n < 2; n++) pomo_listener_free(listeners[n]);
  close_device(&pair.guest);
  close_device(&pair.host);
}

static void write_when_told(void *user) {
  Pair *pair = user;
  AWAIT(LOAD(&pair->is_told));
  OK(increment(pair->guest.space, "e"));
}

static void a_transactions_thread_waits_for_no_callback_that_waits_for_it(void) {
  Pair pair = {0};
  pomo_listener *listeners[2];
  pomo_space *joined;
  with_callback(&pair, write_when_told, listeners);
  pomo_replica *replica = pair.guest.replica;
  OK(pomo_sync_listen(replica, LOOPBACK, &pair.guest.addresses));
  OK(pomo_transaction_begin(pair.guest.space, &pair.guest.tx));
  STORE(&pair.is_told, 1);
  CHECK(pomo_replica_suspend(replica) == POMO_STORE_LOCKED);
  CHECK(pomo_sync_stop(replica) == POMO_STORE_LOCKED);
  CHECK(pomo_sync_once(replica, address_of(&pair.host), POMO_FOREVER) == POMO_STORE_LOCKED);
  CHECK(pomo_sync_join(replica, S("b"), S("ticket"), S(""), POMO_FOREVER, &joined) == POMO_STORE_LOCKED);
  CHECK(answers(&pair.guest));
  pomo_replica_free(replica);
  CHECK(!answers(&pair.guest));

  OK(pomo_transaction_increment(pair.guest.tx, S("e"), S("n"), 1));
  OK(pomo_transaction_commit(pair.guest.tx, NULL));
  AWAIT(LOAD(&pair.seen) == 2);
  for (int n = 0; n < 2; n++) pomo_listener_free(listeners[n]);
  pair.guest.replica = NULL;
  close_device(&pair.guest);
  close_device(&pair.host);
}

static void an_address_outlasts_a_resume_that_could_not_listen_there(void) {
  Device device = listening("ports");
  // With its port given, the address has no other to fall back on.
  char address[64];
  snprintf(address, sizeof address, "127.0.0.1:%d", port_of(&device));
  OK(pomo_sync_stop(device.replica));
  OK(pomo_sync_start(device.replica, NULL));
  OK(pomo_sync_listen(device.replica, S(address), NULL));
  OK(pomo_replica_suspend(device.replica));
  int squatter = at_port(&device, bind);
  CHECK(squatter >= 0 && listen(squatter, 1) == 0);
  CHECK(pomo_replica_resume(device.replica) == POMO_SYNC_ADDRESS);
  close(squatter);
  OK(pomo_replica_suspend(device.replica));
  OK(pomo_replica_resume(device.replica));
  CHECK(answers(&device));
  close_device(&device);
}

void test_stalls(void) {
  waits_have_deadlines();
  a_thread_does_not_wait_for_a_transaction_that_has_moved_to_it();
  a_link_waits_out_a_suspension_and_ends_with_its_replica();
  if (!has_node()) return;
  a_call_that_waits_for_a_transaction_does_not_keep_the_node_from_it();
  an_address_outlasts_a_resume_that_could_not_listen_there();
  a_callback_that_stops_sync_loses_no_change_and_leaves_no_thread();
  a_transactions_thread_waits_for_no_callback_that_waits_for_it();
}
