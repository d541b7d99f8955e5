// Sync over bytes that the host carries: within one process, and between two.

#include "support.h"

static void carry(pomo_link *ends[2]) {
  for (bool has_moved = true; has_moved;) {
    has_moved = false;
    for (int from = 0; from < 2; from++) {
      // As much as one BLE notification holds.
      uint8_t bytes[20];
      size_t length;
      OK(pomo_link_send(ends[from], bytes, sizeof bytes, &length));
      OK(pomo_link_receive(ends[1 - from], bytes, length));
      has_moved |= length > 0;
    }
  }
}

static void note_total(void *user, pomo_result result, const pomo_changes *changes) {
  OK(result);
  if (pomo_rows_count(changes->added)) *(int64_t *)user = cell(changes->added, 0, 0).integer;
}

void test_links(void) {
  pomo_replica *gateway, *sensor;
  pomo_space *site = new_space(&gateway, NULL), *joined;
  pomo_link *ends[2];
  pomo_buffer *ticket, *id;
  pomo_listener *listener;
  pomo_rows *status;
  int64_t seen = 0;
  pomo_query *query = totals_query(site);
  OK(pomo_listen(site, query, note_total, &seen, &listener));
  OK(pomo_space_invite(site, S("writer"), 3600, NULL, 0, &ticket));
  OK(pomo_replica_in_memory(NULL, &sensor));
  OK(pomo_link_join(sensor, S("site"), pomo_buffer_text(ticket), &ends[0]));
  OK(pomo_link_new(gateway, false, &ends[1]));
  CHECK(pomo_link_timeout(ends[0]) == 0 && pomo_link_timeout(ends[1]) == POMO_FOREVER);
  carry(ends);
  OK(pomo_replica_space(sensor, S("site"), false, &joined));
  OK(pomo_space_id(site, &id));
  OK(pomo_replica_spaces(sensor, &status));
  CHECK(holds(id, cell(status, 0, 1).text.data) && count(status) == 1);
  OK(increment(joined, "e"));
  OK(increment(site, "e"));
  carry(ends);
  CHECK(seen == 2 && total(joined, "e") == 2);
  OK(pomo_link_status(ends[0], &status));
  CHECK(cell(status, 0, 2).integer == 1 && cell(status, 0, 4).integer == 0 && count(status) == 1);

  pomo_listener_free(listener);
  pomo_replica_free(gateway);
  pomo_replica_free(sensor);
  for (int side = 0; side < 2; side++) pomo_link_free(ends[side]);
  pomo_space_free(site);
  pomo_space_free(joined);
  pomo_buffer_free(ticket);
  pomo_query_free(query);
}

// Carries a link over standard input and output until it is in step, or the other side has left.
static void converse(const pomo_replica *replica, bool dials) {
  pomo_link *link;
  pomo_rows *status;
  uint8_t bytes[4096];
  size_t length;
  OK(pomo_link_new(replica, dials, &link));
  // Reading goes on between writes, or two sides with much to send would both block.
  for (bool may_send = true, is_done = false; !is_done;) {
    struct pollfd ready[2] = {{0, POLLIN, 0}, {1, POLLOUT, 0}};
    CHECK(poll(ready, may_send ? 2 : 1, may_send ? -1 : (int)pomo_link_timeout(link)) >= 0);
    if (ready[0].revents) {
      ssize_t got = read(0, bytes, sizeof bytes);
      if (got <= 0) break;
      OK(pomo_link_receive(link, bytes, (size_t)got));
    }
    may_send = true;
    if (ready[1].revents != POLLOUT) continue;
    OK(pomo_link_send(link, bytes, sizeof bytes, &length));
    CHECK(write(1, bytes, length) == (ssize_t)length);
    may_send = length > 0;
    OK(pomo_link_status(link, &status));
    is_done = dials && !may_send && cell(status, 0, 3).type != POMO_ABSENT;
    pomo_rows_free(status);
  }
  pomo_link_free(link);
}

static void show(const pomo_space *space) {
  pomo_snapshot *snapshot;
  pomo_query *query;
  pomo_rows *rows[2];
  pomo_buffer *document;
  OK(pomo_space_check(space));
  OK(pomo_snapshot_new(space, &snapshot));
  OK(pomo_snapshot_heads(snapshot, &rows[0]));
  OK(pomo_query_prepare(space, S("?- F := fact(entity: E, value: V), V > 1000.5."), &query));
  OK(pomo_query_run(query, snapshot, &rows[1]));
  OK(pomo_snapshot_document(snapshot, S("e"), &document));
  for (int which = 0; which < 2; which++) {
    OK(pomo_rows_sort(rows[which], 0, false));
    for (size_t row = 0; row < pomo_rows_count(rows[which]); row++) puts(cell(rows[which], row, 0).text.data);
    pomo_rows_free(rows[which]);
  }
  puts(pomo_buffer_text(document).data);
  pomo_buffer_free(document);
  pomo_query_free(query);
  pomo_snapshot_free(snapshot);
}

static void fill(const pomo_space *space) {
  pomo_transaction *tx;
  OK(pomo_transaction_begin(space, &tx));
  for (int row = 0; row < 2000; row++) {
    char entity[16];
    snprintf(entity, sizeof entity, "%d", row);
    OK(pomo_transaction_set(tx, S(entity), S("a"), row % 2 ? pomo_double(row * 0.7) : pomo_integer((int64_t)row << 40)));
  }
  OK(pomo_transaction_splice(tx, S("e"), S("text"), POMO_CODE_POINTS, 0, 0, S("жук🐞")));
  OK(pomo_transaction_insert_json(tx, S("e"), S("list"), 0, S("{\"x\": 1e-7}")));
  OK(pomo_transaction_increment(tx, S("e"), S("n"), INT64_C(1) << 40));
  OK(pomo_transaction_commit(tx, NULL));
}

int run_peer(const char *directory, const char *role) {
  pomo_replica *replica;
  scratch = directory;
  alarm(300);
  pomo_space *space = new_space(&replica, ".");
  if (strcmp(role, "write") == 0) {
    fill(space);
  } else if (strcmp(role, "show") == 0) {
    show(space);
  } else {
    converse(replica, strcmp(role, "dial") == 0);
  }
  pomo_space_free(space);
  pomo_replica_free(replica);
  return 0;
}
