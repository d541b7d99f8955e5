// Null pointers and invalid UTF-8, in every place that takes a pointer or text.

#include "support.h"

#define NULLED(call) CHECK((call) == POMO_NULL_ARGUMENT)
#define REFUSED(call) CHECK((call) == expected)
#define NO_NODE(call) CHECK((call) == (has_node() ? POMO_NULL_ARGUMENT : POMO_UNSUPPORTED))

static pomo_replica *replica, *new_replica;
static pomo_space *space, *other_space;
static pomo_snapshot *snapshot, *other_snapshot;
static pomo_transaction *tx;
static pomo_query *query, *other_query;
static pomo_options *options;
static pomo_rows *rows;
static pomo_buffer *text;
static pomo_watch *watch;
static pomo_listener *listener;
static pomo_link *line;
static size_t size;
static uint64_t number;

static void never(void *user, pomo_result result, const pomo_changes *changes) { CHECK(user && result && changes); }
static void never_status(void *user, const pomo_rows *status) { CHECK(user && status); }

static void null_handles(void) {
  pomo_str a = S("a");
  pomo_value one = pomo_integer(1);
  pomo_changes changes;
  uint8_t byte = 0;
  NULLED(pomo_options_set_create(NULL, true));
  NULLED(pomo_options_set_cache_bytes(NULL, 1));
  NULLED(pomo_options_set_device_key(NULL, a));
  NULLED(pomo_replica_suspend(NULL));
  NULLED(pomo_replica_resume(NULL));
  NULLED(pomo_replica_compact(NULL));
  NULLED(pomo_replica_device(NULL, &text));
  NULLED(pomo_replica_spaces(NULL, &rows));
  NULLED(pomo_replica_space(NULL, a, true, &other_space));
  NULLED(pomo_replica_drop_space(NULL, a));
  NULLED(pomo_replica_apply_bundle(NULL, a, a, NULL));
  NULLED(pomo_space_id(NULL, &text));
  NULLED(pomo_space_grant(NULL, a, a));
  NULLED(pomo_space_revoke(NULL, a));
  NULLED(pomo_space_invite(NULL, a, 1, NULL, 0, &text));
  NULLED(pomo_space_check(NULL));
  NULLED(pomo_snapshot_new(NULL, &other_snapshot));
  NULLED(pomo_snapshot_as_of(NULL, a, &other_snapshot));
  NULLED(pomo_snapshot_get(NULL, a, a, &rows));
  NULLED(pomo_snapshot_get_json(NULL, a, a, &text));
  NULLED(pomo_snapshot_document(NULL, a, &text));
  NULLED(pomo_snapshot_history(NULL, a, a, &rows));
  NULLED(pomo_snapshot_heads(NULL, &rows));
  NULLED(pomo_snapshot_members(NULL, &rows));
  NULLED(pomo_snapshot_void_facts(NULL, &rows));
  NULLED(pomo_snapshot_cursor(NULL, a, a, POMO_CODE_POINTS, 0, &text));
  NULLED(pomo_snapshot_position(NULL, a, a, POMO_CODE_POINTS, a, &size));
  NULLED(pomo_snapshot_write_bundle(NULL, a, NULL, 0));
  NULLED(pomo_transaction_begin(NULL, &tx));
  NULLED(pomo_transaction_commit(NULL, NULL));
  NULLED(pomo_transaction_set(NULL, a, a, one));
  NULLED(pomo_transaction_unset(NULL, a, a));
  NULLED(pomo_transaction_delete(NULL, a));
  NULLED(pomo_transaction_fact(NULL, a, a, one, NULL, 0, NULL));
  NULLED(pomo_transaction_add(NULL, a, a, one));
  NULLED(pomo_transaction_remove(NULL, a, a, one));
  NULLED(pomo_transaction_increment(NULL, a, a, 1));
  NULLED(pomo_transaction_splice(NULL, a, a, 0, 0, 0, a));
  NULLED(pomo_transaction_insert_item(NULL, a, a, 0, one));
  NULLED(pomo_transaction_insert_json(NULL, a, a, 0, a));
  NULLED(pomo_transaction_remove_item(NULL, a, a, 0));
  NULLED(pomo_transaction_move_item(NULL, a, a, 0, 0));
  NULLED(pomo_transaction_move_node(NULL, a, a));
  NULLED(pomo_transaction_remove_node(NULL, a));
  NULLED(pomo_transaction_identify_items_by(NULL, a));
  NULLED(pomo_transaction_put(NULL, a, a));
  NULLED(pomo_transaction_put_module(NULL, a, a));
  NULLED(pomo_transaction_split(NULL));
  NULLED(pomo_transaction_new_id(NULL, &text));
  NULLED(pomo_transaction_get(NULL, a, a, &rows));
  NULLED(pomo_transaction_get_json(NULL, a, a, &text));
  NULLED(pomo_query_prepare(NULL, a, &other_query));
  NULLED(pomo_query_prepare_sql(NULL, a, &other_query));
  NULLED(pomo_query_prepare_edn(NULL, a, &other_query));
  NULLED(pomo_query_explain(NULL, snapshot, &text));
  NULLED(pomo_transaction_query(NULL, query, &rows));
  NULLED(pomo_transaction_execute(NULL, query, NULL));
  NULLED(pomo_what_if_begin(snapshot, NULL));
  NULLED(pomo_what_if_end(NULL, &other_snapshot));
  NULLED(pomo_query_bind(NULL, a, one));
  NULLED(pomo_query_set_timeout(NULL, 1));
  NULLED(pomo_query_set_memory_bytes(NULL, 1));
  NULLED(pomo_sync_options_new(NULL));
  NULLED(pomo_sync_options_add_space(NULL, a));
  NULLED(pomo_sync_options_set_mdns(NULL, true));
  pomo_sync_options_free(NULL);
  NULLED(pomo_query_run(NULL, snapshot, &rows));
  NULLED(pomo_query_run(query, NULL, &rows));
  NULLED(pomo_query_cancel(NULL));
  NULLED(pomo_rows_column_name(NULL, 0, &a));
  NULLED(pomo_rows_value(NULL, 0, 0, &one));
  NULLED(pomo_rows_sort(NULL, 0, false));
  NULLED(pomo_watch_new(NULL, query, &watch));
  NULLED(pomo_watch_new(space, NULL, &watch));
  NULLED(pomo_watch_next(NULL, 0, &changes));
  NULLED(pomo_listen(NULL, query, never, NULL, &listener));
  NULLED(pomo_listen(space, query, NULL, NULL, &listener));
  NULLED(pomo_link_new(NULL, true, &line));
  NULLED(pomo_link_join(NULL, a, a, &line));
  NULLED(pomo_link_receive(NULL, &byte, 1));
  NULLED(pomo_link_send(NULL, &byte, 1, &size));
  NULLED(pomo_link_status(NULL, &rows));
  NO_NODE(pomo_sync_start(NULL, NULL));
  NO_NODE(pomo_sync_stop(NULL));
  NO_NODE(pomo_sync_listen(NULL, a, NULL));
  NO_NODE(pomo_sync_connect(NULL, a));
  NO_NODE(pomo_sync_forget(NULL, a));
  NO_NODE(pomo_sync_reconnect(NULL));
  NO_NODE(pomo_sync_once(NULL, a, 0));
  NO_NODE(pomo_sync_join(NULL, a, a, a, 0, &other_space));
  NO_NODE(pomo_sync_wait_stored(NULL, a, a, 0));
  NO_NODE(pomo_sync_status(NULL, &rows));
  NO_NODE(pomo_sync_on_status(NULL, never_status, NULL, &listener));
  CHECK(pomo_rows_count(NULL) + pomo_rows_column_count(NULL) + pomo_buffer_text(NULL).length == 0);
  CHECK(pomo_snapshot_epoch(NULL) == 0 && pomo_watch_fd(NULL) == -1 && pomo_link_timeout(NULL) == POMO_FOREVER);
  pomo_options_free(NULL);
  pomo_replica_free(NULL);
  pomo_space_free(NULL);
  pomo_snapshot_free(NULL);
  pomo_transaction_free(NULL);
  pomo_query_free(NULL);
  pomo_rows_free(NULL);
  pomo_buffer_free(NULL);
  pomo_watch_free(NULL);
  pomo_listener_free(NULL);
  pomo_link_free(NULL);
}

static void null_outputs_and_arrays(void) {
  pomo_str a = S("a");
  pomo_link *open;
  pomo_rows *heads;
  uint8_t byte;
  NULLED(pomo_options_new(NULL));
  NULLED(pomo_replica_open(path("never made"), NULL, NULL));
  CHECK(access(path("never made").data, F_OK) != 0 && equals(pomo_error_uri(), "error://ffi/null"));
  CHECK(strstr(pomo_error_message().data, "output"));
  NULLED(pomo_replica_in_memory(NULL, NULL));
  NULLED(pomo_replica_repair(a, NULL, NULL));
  NULLED(pomo_replica_space(replica, a, true, NULL));
  NULLED(pomo_snapshot_get(snapshot, a, a, NULL));
  NULLED(pomo_transaction_get(tx, a, a, NULL));
  NULLED(pomo_query_run(query, snapshot, NULL));
  NULLED(pomo_watch_new(space, query, NULL));
  NULLED(pomo_listen(space, query, never, NULL, NULL));
  NULLED(pomo_transaction_fact(tx, a, a, pomo_integer(1), NULL, 1, NULL));
  NULLED(pomo_snapshot_write_bundle(snapshot, a, NULL, 1));
  NULLED(pomo_space_invite(space, a, 1, NULL, 1, &text));
  NO_NODE(pomo_sync_on_status(replica, NULL, NULL, &listener));
  OK(pomo_link_new(replica, true, &open));
  NULLED(pomo_link_receive(open, NULL, 1));
  NULLED(pomo_link_send(open, NULL, 1, &size));
  NULLED(pomo_link_send(open, &byte, 1, NULL));
  pomo_link_free(open);
  OK(pomo_snapshot_heads(snapshot, &heads));
  NULLED(pomo_rows_value(heads, 0, 0, NULL));
  CHECK(pomo_rows_column_name(heads, 1, &a) == POMO_INPUT_POSITION && count(heads) == 1);
}

static void bad_text(pomo_str bad, pomo_result expected) {
  pomo_str a = S("a");
  pomo_value one = pomo_integer(1);
  REFUSED(pomo_replica_open(bad, NULL, &new_replica));
  REFUSED(pomo_replica_repair(bad, NULL, &number));
  REFUSED(pomo_replica_space(replica, bad, true, &other_space));
  REFUSED(pomo_replica_drop_space(replica, bad));
  REFUSED(pomo_replica_apply_bundle(replica, a, bad, NULL));
  REFUSED(pomo_space_grant(space, bad, a));
  REFUSED(pomo_space_revoke(space, bad));
  REFUSED(pomo_space_invite(space, bad, 1, NULL, 0, &text));
  REFUSED(pomo_space_invite(space, a, 1, &bad, 1, &text));
  REFUSED(pomo_snapshot_as_of(snapshot, bad, &other_snapshot));
  REFUSED(pomo_snapshot_get(snapshot, a, bad, &rows));
  REFUSED(pomo_snapshot_get_json(snapshot, a, bad, &text));
  REFUSED(pomo_snapshot_history(snapshot, a, bad, &rows));
  REFUSED(pomo_snapshot_cursor(snapshot, a, bad, POMO_CODE_POINTS, 0, &text));
  REFUSED(pomo_snapshot_position(snapshot, a, a, POMO_CODE_POINTS, bad, &size));
  REFUSED(pomo_snapshot_write_bundle(snapshot, bad, NULL, 0));
  REFUSED(pomo_transaction_set(tx, a, bad, one));
  REFUSED(pomo_transaction_set(tx, a, a, pomo_string(bad)));
  REFUSED(pomo_transaction_set(tx, a, a, pomo_cid(bad)));
  REFUSED(pomo_transaction_unset(tx, a, bad));
  REFUSED(pomo_transaction_fact(tx, a, a, one, &bad, 1, NULL));
  REFUSED(pomo_transaction_add(tx, a, bad, one));
  REFUSED(pomo_transaction_remove(tx, a, bad, one));
  REFUSED(pomo_transaction_increment(tx, a, bad, 1));
  REFUSED(pomo_transaction_splice(tx, a, a, POMO_UTF8, 0, 0, bad));
  REFUSED(pomo_transaction_insert_item(tx, a, bad, 0, one));
  REFUSED(pomo_transaction_insert_json(tx, a, a, 0, bad));
  REFUSED(pomo_transaction_remove_item(tx, a, bad, 0));
  REFUSED(pomo_transaction_move_item(tx, a, bad, 0, 0));
  REFUSED(pomo_transaction_put(tx, a, bad));
  REFUSED(pomo_transaction_put_module(tx, a, bad));
  REFUSED(pomo_transaction_get(tx, a, bad, &rows));
  REFUSED(pomo_transaction_get_json(tx, a, bad, &text));
  REFUSED(pomo_query_prepare(space, bad, &other_query));
  REFUSED(pomo_query_prepare_sql(space, bad, &other_query));
  REFUSED(pomo_query_prepare_edn(space, bad, &other_query));
  REFUSED(pomo_query_bind(query, bad, one));
  REFUSED(pomo_link_join(replica, a, bad, &line));
  if (!has_node()) return;
  pomo_sync_options *sync_options;
  OK(pomo_sync_options_new(&sync_options));
  REFUSED(pomo_sync_options_add_space(sync_options, bad));
  pomo_sync_options_free(sync_options);
  REFUSED(pomo_sync_listen(replica, bad, NULL));
  REFUSED(pomo_sync_connect(replica, bad));
  REFUSED(pomo_sync_forget(replica, bad));
  REFUSED(pomo_sync_once(replica, bad, 0));
  REFUSED(pomo_sync_join(replica, bad, a, a, 0, &other_space));
  REFUSED(pomo_sync_wait_stored(space, bad, a, 0));
}

void test_misuse(void) {
  pomo_str endless = {"a", SIZE_MAX};
  pomo_value unknown = pomo_integer(1);
  space = new_space(&replica, NULL);
  query = totals_query(space);
  OK(pomo_options_new(&options));
  OK(pomo_snapshot_new(space, &snapshot));
  OK(pomo_transaction_begin(space, &tx));
  null_handles();
  null_outputs_and_arrays();
  bad_text(pomo_cstr(NULL), POMO_NULL_ARGUMENT);
  bad_text(S("caf\xe9"), POMO_INPUT_ENCODING);
  bad_text(endless, POMO_INPUT_VALUE);
  NULLED(pomo_transaction_set(tx, S("e"), S("a"), pomo_bytes(S(NULL))));
  CHECK(pomo_options_set_device_key(options, S("short")) == POMO_STORE_DEVICE_KEY);
  unknown.type = 99;
  CHECK(pomo_transaction_set(tx, S("e"), S("a"), unknown) == POMO_INPUT_VALUE);
  CHECK(pomo_transaction_splice(tx, S("e"), S("a"), 99, 0, 0, S("x")) == POMO_INPUT_VALUE);
  CHECK(pomo_transaction_splice(tx, S("e"), S("a"), POMO_CODE_POINTS, SIZE_MAX, SIZE_MAX, S("x")) == POMO_INPUT_POSITION);
  CHECK(pomo_transaction_move_item(tx, S("e"), S("a"), SIZE_MAX, SIZE_MAX) == POMO_INPUT_POSITION);

  // No failure has written an output, or an edit.
  CHECK(!new_replica && !other_space && !other_snapshot && !other_query && !rows && !text && !watch && !listener && !line);
  OK(pomo_transaction_commit(tx, &text));
  CHECK(holds(text, ""));
  pomo_options_free(options);
  pomo_query_free(query);
  pomo_snapshot_free(snapshot);
  pomo_space_free(space);
  pomo_replica_free(replica);
}
