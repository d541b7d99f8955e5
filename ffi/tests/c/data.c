// Replicas, every data type, queries, the past, members and files.

#include "support.h"

static void write_every_type(const pomo_space *space, pomo_buffer **commit) {
  pomo_transaction *tx;
  pomo_buffer *text;
  pomo_rows *rows;
  pomo_str zeros = {"\0\0", 2};
  OK(pomo_transaction_begin(space, &tx));
  OK(pomo_transaction_identify_items_by(tx, S("plate")));
  OK(pomo_transaction_put(tx, S("e"), S("{\"gone\": 1, \"nested\": {\"a\": [1]}}")));
  OK(pomo_transaction_unset(tx, S("e"), S("gone")));
  OK(pomo_transaction_set(tx, S("e"), S("~7"), pomo_boolean(true)));
  OK(pomo_transaction_set(tx, S("e"), S("bytes"), pomo_bytes(zeros)));
  OK(pomo_transaction_add(tx, S("e"), S("set"), pomo_double(2.5)));
  OK(pomo_transaction_add(tx, S("e"), S("set"), pomo_integer(1)));
  OK(pomo_transaction_remove(tx, S("e"), S("set"), pomo_integer(1)));
  OK(pomo_transaction_increment(tx, S("e"), S("n"), INT64_C(5000000000)));
  OK(pomo_transaction_split(tx));
  OK(pomo_transaction_splice(tx, S("e"), S("text"), POMO_CODE_POINTS, 0, 0, S("a🌍b")));
  CHECK(pomo_transaction_splice(tx, S("e"), S("text"), POMO_UTF16, 2, 0, S("x")) == POMO_INPUT_POSITION);
  OK(pomo_transaction_splice(tx, S("e"), S("text"), POMO_UTF16, 3, 1, S("é")));
  OK(pomo_transaction_splice(tx, S("e"), S("text"), POMO_UTF8, 1, 4, S("-")));
  OK(pomo_transaction_insert_item(tx, S("e"), S("list"), 0, pomo_string(S("x"))));
  OK(pomo_transaction_insert_json(tx, S("e"), S("list"), 1, S("{\"y\": 1}")));
  OK(pomo_transaction_insert_item(tx, S("e"), S("list"), 2, pomo_integer(3)));
  OK(pomo_transaction_move_item(tx, S("e"), S("list"), 2, 0));
  OK(pomo_transaction_remove_item(tx, S("e"), S("list"), 1));
  OK(pomo_transaction_move_node(tx, S("branch"), S("root")));
  OK(pomo_transaction_move_node(tx, S("leaf"), S("branch")));
  OK(pomo_transaction_remove_node(tx, S("leaf")));
  OK(pomo_transaction_put_module(tx, S("lamps"), S("watts(lamp: L, watts: W) :- L{watts: W}.")));
  OK(pomo_transaction_fact(tx, S("lamp/1"), S("watts"), pomo_integer(10), NULL, 0, &text));
  pomo_str cause = pomo_buffer_text(text);
  OK(pomo_transaction_fact(tx, S("lamp/1"), S("watts"), pomo_integer(60), &cause, 1, NULL));
  OK(pomo_transaction_set(tx, S("lamp/1"), S("was"), pomo_cid(cause)));
  OK(pomo_transaction_get(tx, S("lamp/1"), S("was"), &rows));
  CHECK(cell(rows, 0, 0).type == POMO_CID && equals(cell(rows, 0, 0).text, cause.data) && count(rows) == 1);
  pomo_buffer_free(text);
  OK(pomo_transaction_set(tx, S("lamp/2"), S("watts"), pomo_integer(75)));
  OK(pomo_transaction_new_id(tx, &text));
  OK(pomo_transaction_set(tx, pomo_buffer_text(text), S("watts"), pomo_integer(99)));
  OK(pomo_transaction_delete(tx, pomo_buffer_text(text)));
  pomo_buffer_free(text);
  OK(pomo_transaction_get_json(tx, S("e"), S("list"), &text));
  CHECK(holds(text, "[3,{\"y\":1}]"));
  OK(pomo_transaction_commit(tx, commit));
}

static void read_every_type(const pomo_snapshot *snapshot) {
  pomo_buffer *text;
  pomo_rows *rows;
  size_t position;
  OK(pomo_snapshot_document(snapshot, S("e"), &text));
  CHECK(holds(text, "{\"~7\":true,\"bytes\":{\"/\":{\"bytes\":\"AAA\"}},\"list\":[3,{\"y\":1}],\"n\":5000000000,"
                    "\"nested\":{\"a\":[1]},\"set\":[2.5],\"text\":\"a-é\"}"));
  OK(pomo_snapshot_get_json(snapshot, S("e"), S("gone"), &text));
  CHECK(holds(text, "null"));
  OK(pomo_snapshot_get(snapshot, S("e"), S("bytes"), &rows));
  CHECK(cell(rows, 0, 0).type == POMO_BYTES && cell(rows, 0, 0).text.length == 2 && count(rows) == 1);
  OK(pomo_snapshot_history(snapshot, S("e"), S("gone"), &rows));
  CHECK(cell(rows, 0, 1).integer == 1 && cell(rows, 1, 1).type == POMO_ABSENT && count(rows) == 2);
  OK(pomo_snapshot_cursor(snapshot, S("e"), S("text"), POMO_CODE_POINTS, 2, &text));
  OK(pomo_snapshot_position(snapshot, S("e"), S("text"), POMO_CODE_POINTS, pomo_buffer_text(text), &position));
  CHECK(position == 2);
  pomo_buffer_free(text);
  OK(pomo_snapshot_cursor(snapshot, S("e"), S("text"), POMO_UTF8, 4, &text));
  OK(pomo_snapshot_position(snapshot, S("e"), S("text"), POMO_UTF16, pomo_buffer_text(text), &position));
  CHECK(position == 3);
  pomo_buffer_free(text);
}

static void ask(const pomo_space *space, const pomo_snapshot *snapshot) {
  pomo_query *query;
  pomo_rows *rows;
  pomo_str name;
  CHECK(pomo_query_prepare(space, S("?- E{"), &query) == POMO_QUERY_PARSE);
  CHECK(equals(pomo_error_uri(), "error://query/parse") && strstr(pomo_error_message().data, "line 1"));
  OK(pomo_query_prepare(space, S("#use lamps\n?- watts(lamp: L, watts: W), W > $least, child(node: N)."
                                 "\n#allow cartesian"), &query));
  CHECK(pomo_query_run(query, snapshot, &rows) == POMO_QUERY_PARAMETER);
  OK(pomo_query_bind(query, S("least"), pomo_double(9.5)));
  OK(pomo_query_cancel(query));
  OK(pomo_query_run(query, snapshot, &rows));
  OK(pomo_rows_sort(rows, 1, true));
  OK(pomo_rows_column_name(rows, 1, &name));
  CHECK(equals(name, "W") && pomo_rows_column_count(rows) == 3 && equals(cell(rows, 0, 2).text, "branch"));
  CHECK(equals(cell(rows, 0, 0).text, "lamp/2") && cell(rows, 1, 1).real == 60.0 && count(rows) == 2);
  OK(pomo_query_set_timeout(query, POMO_FOREVER));
  OK(pomo_query_set_memory_bytes(query, 1));
  CHECK(pomo_query_run(query, snapshot, &rows) == POMO_LIMIT_MEMORY);
  pomo_query_free(query);
}

static void share_by_bundle(const pomo_replica *replica, const pomo_space *space) {
  pomo_replica *other;
  pomo_space *theirs;
  pomo_snapshot *snapshot;
  pomo_buffer *device;
  pomo_rows *rows;
  OK(pomo_replica_in_memory(NULL, &other));
  OK(pomo_replica_device(other, &device));
  OK(pomo_space_grant(space, pomo_buffer_text(device), S("writer")));
  OK(pomo_snapshot_new(space, &snapshot));
  OK(pomo_snapshot_write_bundle(snapshot, path("there.car"), NULL, 0));
  CHECK(pomo_snapshot_write_bundle(snapshot, path("there.car"), NULL, 0) == POMO_INPUT_FILE);
  OK(pomo_snapshot_members(snapshot, &rows));
  CHECK(count(rows) == 2);
  OK(pomo_snapshot_heads(snapshot, &rows));
  pomo_snapshot_free(snapshot);

  OK(pomo_replica_apply_bundle(other, S("theirs"), path("there.car"), &theirs));
  OK(increment(theirs, "late"));
  OK(pomo_snapshot_new(theirs, &snapshot));
  pomo_str since = cell(rows, 0, 0).text;
  OK(pomo_snapshot_write_bundle(snapshot, path("back.car"), &since, 1));
  pomo_rows_free(rows);
  pomo_snapshot_free(snapshot);
  OK(pomo_space_revoke(space, pomo_buffer_text(device)));
  OK(pomo_replica_apply_bundle(replica, S("main"), path("back.car"), NULL));
  OK(pomo_snapshot_new(space, &snapshot));
  OK(pomo_snapshot_void_facts(snapshot, &rows));
  CHECK(equals(cell(rows, 0, 0).text, "late") && count(rows) == 1 && total(space, "late") == 0);

  OK(pomo_replica_spaces(other, &rows));
  CHECK(equals(cell(rows, 0, 2).text, "writer") && count(rows) == 1);
  OK(pomo_replica_drop_space(other, S("theirs")));
  CHECK(increment(theirs, "e") == POMO_STORE_NOT_FOUND);
  pomo_replica_free(other);
  pomo_space_free(theirs);
  pomo_snapshot_free(snapshot);
  pomo_buffer_free(device);
}

static void use_tables(const pomo_space *space) {
  pomo_query *script, *select, *find;
  pomo_transaction *tx;
  pomo_snapshot *now, *imagined;
  pomo_rows *rows;
  pomo_buffer *plan;
  uint64_t changed;
  pomo_result prepared = pomo_query_prepare_sql(space, S("SELECT k, v FROM t ORDER BY k DESC"), &select);
  if (prepared == POMO_QUERY_UNSUPPORTED && !has_node()) return;
  OK(prepared);
  OK(pomo_query_prepare_edn(space, S("[:find ?k :where [_ :k ?k]]"), &find));
  OK(pomo_query_prepare_sql(space, S("CREATE TABLE t (k INTEGER PRIMARY KEY, v TEXT); INSERT INTO t (k) VALUES (1), (?)"), &script));
  OK(pomo_query_bind(script, S("1"), pomo_integer(2)));
  OK(pomo_snapshot_new(space, &now));

  OK(pomo_what_if_begin(now, &tx));
  OK(pomo_transaction_execute(tx, script, &changed));
  CHECK(pomo_transaction_set(tx, S("t/1"), S("v"), pomo_integer(1)) == POMO_INPUT_SCHEMA);
  OK(pomo_what_if_end(tx, &imagined));
  OK(pomo_query_run(select, imagined, &rows));
  CHECK(changed == 2 && cell(rows, 0, 0).integer == 2 && cell(rows, 0, 1).type == POMO_ABSENT && count(rows) == 2);
  OK(pomo_query_explain(find, imagined, &plan));
  CHECK(strstr(pomo_buffer_text(plan).data, "index on attribute"));
  CHECK(pomo_query_run(select, now, &rows) == POMO_QUERY_RESOLUTION);
  OK(pomo_what_if_begin(now, &tx));
  CHECK(pomo_transaction_commit(tx, NULL) == POMO_INPUT_OPERATION);

  OK(pomo_transaction_begin(space, &tx));
  OK(pomo_transaction_execute(tx, script, NULL));
  OK(pomo_transaction_query(tx, find, &rows));
  CHECK(count(rows) == 2);
  OK(pomo_transaction_commit(tx, NULL));
  pomo_buffer_free(plan);
  pomo_snapshot_free(now);
  pomo_snapshot_free(imagined);
  pomo_query_free(script);
  pomo_query_free(select);
  pomo_query_free(find);
}

void test_data(void) {
  pomo_options *options;
  pomo_replica *replica;
  pomo_space *space;
  pomo_snapshot *now, *then;
  pomo_buffer *commit;
  uint64_t lost;
  CHECK(pomo_version().length >= 5);
  OK(pomo_options_new(&options));
  OK(pomo_options_set_cache_bytes(options, 1 << 20));
  OK(pomo_options_set_device_key(options, S("thirty-two bytes from a keychain")));
  OK(pomo_replica_open(path("data"), options, &replica));
  CHECK(access(path("data/device.key").data, F_OK) != 0);
  CHECK(pomo_replica_space(replica, S("main"), false, &space) == POMO_STORE_NOT_FOUND);
  OK(pomo_replica_space(replica, S("main"), true, &space));
  write_every_type(space, &commit);
  OK(increment(space, "e"));
  OK(pomo_snapshot_new(space, &now));
  OK(pomo_snapshot_as_of(now, pomo_buffer_text(commit), &then));
  CHECK(pomo_snapshot_epoch(then) + 1 == pomo_snapshot_epoch(now));
  read_every_type(then);
  ask(space, now);
  pomo_snapshot_free(now);
  pomo_snapshot_free(then);
  pomo_buffer_free(commit);
  use_tables(space);
  share_by_bundle(replica, space);
  OK(pomo_replica_compact(replica));
  OK(pomo_space_check(space));
  pomo_replica_free(replica);
  CHECK(increment(space, "e") == POMO_STORE_CLOSED);
  pomo_space_free(space);

  CHECK(pomo_replica_open(path("data"), NULL, &replica) == POMO_STORE_DEVICE_KEY);
  OK(pomo_options_set_create(options, false));
  CHECK(pomo_replica_open(path("absent"), options, &replica) == POMO_STORE_NOT_FOUND);
  OK(pomo_options_set_accept_loss(options, true));
  OK(pomo_replica_repair(path("data"), options, &lost));
  OK(pomo_replica_open(path("data"), options, &replica));
  OK(pomo_replica_space(replica, S("main"), false, &space));
  CHECK(lost == 0 && total(space, "e") == INT64_C(5000000001));
  pomo_space_free(space);
  pomo_replica_free(replica);
  pomo_options_free(options);
}
