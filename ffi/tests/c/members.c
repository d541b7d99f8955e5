// Names, tickets, a recovery key, and restoring what a revocation made void.

#include "support.h"

// Hands all of a space's commits to a replica, in a file.
static void copy(const pomo_space *space, const pomo_replica *to) {
  pomo_snapshot *snapshot;
  OK(pomo_snapshot_new(space, &snapshot));
  unlink(path("members.car").data);
  OK(pomo_snapshot_write_bundle(snapshot, path("members.car"), NULL, 0));
  OK(pomo_replica_apply_bundle(to, S("main"), path("members.car"), NULL));
  pomo_snapshot_free(snapshot);
}

static void test_tickets(const pomo_space *space) {
  pomo_buffer *ticket;
  pomo_rows *rows;
  OK(pomo_space_invite_named(space, S("reader"), S("kiosk"), 60, NULL, 0, &ticket));
  OK(pomo_space_tickets(space, &rows));
  CHECK(equals(cell(rows, 0, 2).text, "kiosk") && count(rows) == 1);
  OK(pomo_space_cancel_ticket(space, pomo_buffer_text(ticket)));
  OK(pomo_space_tickets(space, &rows));
  CHECK(count(rows) == 0);
  pomo_buffer_free(ticket);
}

void test_members(void) {
  pomo_replica *laptop, *phone, *guest;
  pomo_space *space, *on_phone;
  pomo_buffer *key, *phone_id, *guest_id;
  pomo_snapshot *snapshot;
  pomo_rows *rows;
  OK(pomo_recovery_key_new(&key));
  OK(pomo_replica_in_memory(NULL, &laptop));
  OK(pomo_replica_in_memory(NULL, &phone));
  OK(pomo_replica_in_memory(NULL, &guest));
  OK(pomo_replica_create_recoverable_space(laptop, S("main"), pomo_buffer_text(key), &space));
  OK(pomo_replica_device(phone, &phone_id));
  OK(pomo_replica_device(guest, &guest_id));
  test_tickets(space);

  OK(pomo_space_change_role(space, pomo_buffer_text(phone_id), S("admin"), S("new"), S("")));
  OK(pomo_space_name_device(space, S("new"), S("phone")));
  copy(space, phone);
  OK(pomo_replica_space(phone, S("main"), false, &on_phone));
  OK(increment(on_phone, "e"));
  OK(pomo_space_grant(on_phone, pomo_buffer_text(guest_id), S("reader")));

  OK(pomo_space_preview(space, S("phone"), S("none"), S(""), &rows));
  CHECK(equals(cell(rows, 0, 1).text, "admin") && cell(rows, 0, 3).type == POMO_ABSENT);
  pomo_rows_free(rows);
  OK(pomo_space_change_role(space, S("phone"), S("none"), S(""), pomo_buffer_text(key)));
  copy(on_phone, laptop);
  OK(pomo_snapshot_new(space, &snapshot));
  OK(pomo_snapshot_devices(snapshot, &rows));
  CHECK(count(rows) == 4);
  OK(pomo_snapshot_voided(snapshot, &rows));
  CHECK(equals(cell(rows, 0, 1).text, "phone") && cell(rows, 0, 2).integer == 2);
  pomo_rows_free(rows);
  OK(pomo_snapshot_void_roles(snapshot, &rows));
  CHECK(equals(cell(rows, 0, 3).text, "reader") && count(rows) == 1);
  CHECK(total(space, "e") == 0);
  OK(pomo_space_restore(space, S("phone")));
  CHECK(total(space, "e") == 1);

  pomo_snapshot_free(snapshot);
  pomo_space_free(space);
  pomo_space_free(on_phone);
  pomo_buffer_free(key);
  pomo_buffer_free(phone_id);
  pomo_buffer_free(guest_id);
  pomo_replica_free(laptop);
  pomo_replica_free(phone);
  pomo_replica_free(guest);
}
