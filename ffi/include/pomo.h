// PomoDB, for C, C++, Swift and Kotlin. docs/embedding.md is the guide.
// This file is generated from ffi/src: `POMO_WRITE_HEADER=1 cargo test -p pomodb-ffi` writes it.
//
// Errors. A function that can fail returns a pomo_result, and writes its outputs only if that is POMO_OK.
// Otherwise pomo_error_uri and pomo_error_message say more. A null pointer gives POMO_NULL_ARGUMENT,
// unless the function allows it.
//
// Ownership. The library borrows an argument only until the call returns, unless the function says that it
// takes it. A handle that it gives out is the caller's, to free once with the function for its type, which
// ignores NULL. Handles may be freed in any order, but not while another thread is using them.
//
// Threads. "Any thread" means several at once too. "One thread at a time" is for each handle.
//
// Text is UTF-8 with a length, and needs no terminator. An entity may be any bytes. An attribute is text,
// or "~" and the JSON of one that is not, as in "~7". Times are Unix microseconds.

#ifndef POMO_H
#define POMO_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

// As a timeout: wait for as long as it takes.
#define POMO_FOREVER 4294967295

// What the offsets of a splice count.
#define POMO_CODE_POINTS 0

#define POMO_UTF8 1

#define POMO_UTF16 2

// The `type` of a value. Absent is an empty cell of a row, and cannot be written.
#define POMO_ABSENT 0

#define POMO_BOOLEAN 1

#define POMO_INTEGER 2

#define POMO_DOUBLE 3

#define POMO_STRING 4

#define POMO_BYTES 5

#define POMO_CID 6

// How a call went. From 100 on there is one for each URI of docs/errors.md, and each hundred is
// one group of those. Later versions add numbers, and change none.
enum pomo_result
#if defined(__cplusplus) || __STDC_VERSION__ >= 202311L
  : uint32_t
#endif // defined(__cplusplus) || __STDC_VERSION__ >= 202311L
 {
  POMO_OK = 0,
  POMO_NULL_ARGUMENT = 1,
  // A fault in the library, which it has contained.
  POMO_PANIC = 2,
  // The small build leaves this out.
  POMO_UNSUPPORTED = 3,
  POMO_QUERY_PARSE = 101,
  POMO_QUERY_RESOLUTION = 102,
  POMO_QUERY_ARITY = 103,
  POMO_QUERY_UNSAFE = 104,
  POMO_QUERY_STRATIFICATION = 105,
  POMO_QUERY_CARTESIAN = 106,
  POMO_QUERY_UNBOUNDED = 107,
  POMO_QUERY_PARAMETER = 108,
  POMO_QUERY_ARITHMETIC = 109,
  POMO_QUERY_TYPE = 110,
  POMO_QUERY_CANCELLED = 111,
  POMO_QUERY_UNFILTERED = 112,
  POMO_QUERY_UNSUPPORTED = 113,
  POMO_INPUT_VALUE = 201,
  POMO_INPUT_RESERVED = 202,
  POMO_INPUT_NAME = 203,
  POMO_INPUT_OPERATION = 204,
  POMO_INPUT_ENCODING = 205,
  POMO_INPUT_CSV = 206,
  POMO_INPUT_JSON = 207,
  POMO_INPUT_DUPLICATE_KEY = 208,
  POMO_INPUT_TYPE = 209,
  POMO_INPUT_POSITION = 210,
  POMO_INPUT_CYCLE = 211,
  POMO_INPUT_FILE = 212,
  POMO_INPUT_CONFIG = 213,
  POMO_INPUT_REQUEST = 214,
  POMO_INPUT_TICKET = 215,
  POMO_INPUT_CAR = 216,
  POMO_INPUT_DESERIALIZE = 217,
  POMO_INPUT_SCHEMA = 218,
  POMO_STORE_IO = 301,
  POMO_STORE_CORRUPT = 302,
  POMO_STORE_FORMAT = 303,
  POMO_STORE_LOCKED = 304,
  POMO_STORE_CLOSED = 305,
  POMO_STORE_SUSPENDED = 306,
  POMO_STORE_NOT_FOUND = 307,
  POMO_STORE_PENDING = 308,
  POMO_STORE_EXISTS = 309,
  POMO_STORE_SPOILED = 310,
  POMO_STORE_DEVICE_KEY = 311,
  POMO_SYNC_COMMIT = 401,
  POMO_SYNC_PROTOCOL = 402,
  POMO_SYNC_ADDRESS = 403,
  POMO_SYNC_CONNECTION = 404,
  POMO_SYNC_PEER = 405,
  POMO_ACCESS_ROLE = 501,
  POMO_ACCESS_NOT_MEMBER = 502,
  POMO_ACCESS_INVITATION = 503,
  POMO_LIMIT_VALUE = 601,
  POMO_LIMIT_NAME = 602,
  POMO_LIMIT_COMMIT = 603,
  POMO_LIMIT_PROGRAM = 604,
  POMO_LIMIT_NESTING = 605,
  POMO_LIMIT_MEMORY = 606,
  POMO_LIMIT_QUOTA = 607,
  POMO_LIMIT_DEADLINE = 608,
};
#ifndef __cplusplus
#if __STDC_VERSION__ >= 202311L
typedef enum pomo_result pomo_result;
#else
typedef uint32_t pomo_result;
#endif // __STDC_VERSION__ >= 202311L
#endif // __cplusplus

// Text that the library has made.
typedef struct pomo_buffer pomo_buffer;

// Keeps a replica in step with the device at the other end of a line, such as a serial port or
// BLE. It is authenticated and encrypted, and starts again by itself when bytes are lost. It is in
// both builds.
typedef struct pomo_link pomo_link;

// A registered callback.
typedef struct pomo_listener pomo_listener;

// Settings for opening a replica.
typedef struct pomo_options pomo_options;

// A program with its parameters and limits. Each run plans it for the data as they are then.
typedef struct pomo_query pomo_query;

// One device's copy of some spaces.
typedef struct pomo_replica pomo_replica;

// Rows of values under named columns. They are a copy, and depend on no other handle.
typedef struct pomo_rows pomo_rows;

// A space at one moment. Free it soon: while it lives, the file cannot reuse the pages that it
// reads.
typedef struct pomo_snapshot pomo_snapshot;

// One graph of commits with its own members and keys: the unit of sharing.
typedef struct pomo_space pomo_space;

// How to sync.
typedef struct pomo_sync_options pomo_sync_options;

// Edits that become one commit. Each sees those before it. It holds the replica's write lock, and
// may move from one thread to another. It is open on the thread that began it or last edited with
// it, where any other call that would wait for it fails with POMO_STORE_LOCKED.
typedef struct pomo_transaction pomo_transaction;

// A live query that the host asks for its changes.
typedef struct pomo_watch pomo_watch;

// Borrowed text or bytes. `data` may be NULL if `length` is 0. Those that the library gives are
// followed by a zero byte, so that they can be printed.
typedef struct pomo_str {
  const char *data;
  size_t length;
} pomo_str;

// A value. It borrows its text.
typedef struct pomo_value {
  uint32_t type;
  // An integer, or 0 or 1 for a boolean.
  int64_t integer;
  // A double. In a row it also holds the double nearest to an integer.
  double real;
  // A string, bytes, or a CID as text.
  struct pomo_str text;
} pomo_value;

// How a live query's result has changed. The first change is the whole result. If a change to a
// table or view gives it other columns, `removed` has all the old rows, under the old ones.
typedef struct pomo_changes {
  uint64_t epoch;
  struct pomo_rows *added;
  struct pomo_rows *removed;
} pomo_changes;

// Gets each change, which it only borrows. After a failure it gets NULL instead, and
// pomo_error_message says what was wrong.
typedef void (*pomo_changes_callback)(void *user, pomo_result result, const struct pomo_changes *changes);

// Gets the rows of pomo_sync_status, which it only borrows.
typedef void (*pomo_status_callback)(void *user, const struct pomo_rows *status);

#ifdef __cplusplus
extern "C" {
#endif // __cplusplus

// Gives an attribute a value, in place of whatever it holds. It only borrows. One thread at a
// time.
pomo_result pomo_transaction_set(struct pomo_transaction *transaction,
                                 struct pomo_str entity,
                                 struct pomo_str attribute,
                                 struct pomo_value value);

// Empties an attribute. It only borrows. One thread at a time.
pomo_result pomo_transaction_unset(struct pomo_transaction *transaction,
                                   struct pomo_str entity,
                                   struct pomo_str attribute);

// Empties every attribute of an entity. It only borrows. One thread at a time.
pomo_result pomo_transaction_delete(struct pomo_transaction *transaction, struct pomo_str entity);

// Writes a fact with exactly these causes, which are CIDs. `out` may be NULL; otherwise the caller
// frees `*out`, its CID. One thread at a time.
pomo_result pomo_transaction_fact(struct pomo_transaction *transaction,
                                  struct pomo_str entity,
                                  struct pomo_str attribute,
                                  struct pomo_value value,
                                  const struct pomo_str *causes,
                                  size_t cause_count,
                                  struct pomo_buffer **out);

// Adds an element to a set. It only borrows. One thread at a time.
pomo_result pomo_transaction_add(struct pomo_transaction *transaction,
                                 struct pomo_str entity,
                                 struct pomo_str attribute,
                                 struct pomo_value element);

// Removes an element from a set. It only borrows. One thread at a time.
pomo_result pomo_transaction_remove(struct pomo_transaction *transaction,
                                    struct pomo_str entity,
                                    struct pomo_str attribute,
                                    struct pomo_value element);

// Adds to a counter. It only borrows. One thread at a time.
pomo_result pomo_transaction_increment(struct pomo_transaction *transaction,
                                       struct pomo_str entity,
                                       struct pomo_str attribute,
                                       int64_t amount);

// Replaces `count` units of a text from `start`. `unit` is POMO_CODE_POINTS, POMO_UTF8 or
// POMO_UTF16. It only borrows. One thread at a time.
pomo_result pomo_transaction_splice(struct pomo_transaction *transaction,
                                    struct pomo_str entity,
                                    struct pomo_str attribute,
                                    uint32_t unit,
                                    size_t start,
                                    size_t count,
                                    struct pomo_str text);

// Inserts a value into a list, so that it is at `index`. It only borrows. One thread at a time.
pomo_result pomo_transaction_insert_item(struct pomo_transaction *transaction,
                                         struct pomo_str entity,
                                         struct pomo_str attribute,
                                         size_t index,
                                         struct pomo_value item);

// Inserts any JSON into a list, so that it is at `index`. It only borrows. One thread at a time.
pomo_result pomo_transaction_insert_json(struct pomo_transaction *transaction,
                                         struct pomo_str entity,
                                         struct pomo_str attribute,
                                         size_t index,
                                         struct pomo_str item);

// Removes an item from a list. It only borrows. One thread at a time.
pomo_result pomo_transaction_remove_item(struct pomo_transaction *transaction,
                                         struct pomo_str entity,
                                         struct pomo_str attribute,
                                         size_t index);

// Moves an item of a list, so that it is at `to`. It only borrows. One thread at a time.
pomo_result pomo_transaction_move_item(struct pomo_transaction *transaction,
                                       struct pomo_str entity,
                                       struct pomo_str attribute,
                                       size_t from,
                                       size_t to);

// Puts a node of a tree under `parent`, which may be "root". It only borrows. One thread at a
// time.
pomo_result pomo_transaction_move_node(struct pomo_transaction *transaction,
                                       struct pomo_str node,
                                       struct pomo_str parent);

// Takes a node, and all below it, out of the tree. It only borrows. One thread at a time.
pomo_result pomo_transaction_remove_node(struct pomo_transaction *transaction, struct pomo_str node);

// Makes an entity equal to a JSON object, by writing only what differs. It only borrows. One
// thread at a time.
pomo_result pomo_transaction_put(struct pomo_transaction *transaction,
                                 struct pomo_str entity,
                                 struct pomo_str document);

// Names the member that identifies the records of lists, for each later put of this transaction,
// in place of "id" and its like. It may be a path such as "user.id". It only borrows. One thread
// at a time.
pomo_result pomo_transaction_identify_items_by(struct pomo_transaction *transaction, struct pomo_str key);

// Stores rules that programs can load with #use. It only borrows. One thread at a time.
pomo_result pomo_transaction_put_module(struct pomo_transaction *transaction,
                                        struct pomo_str name,
                                        struct pomo_str rules);

// The URI of this thread's last failure, such as "error://query/parse". The text is the library's,
// and lasts until the thread's next failure. Any thread.
struct pomo_str pomo_error_uri(void);

// What was wrong in this thread's last failure, for people. The text is the library's, and lasts
// until the thread's next failure. Any thread.
struct pomo_str pomo_error_message(void);

// One end of a link. One side `dials`, and the other does not. The caller frees `*out`. Any
// thread.
pomo_result pomo_link_new(const struct pomo_replica *replica, bool dials, struct pomo_link **out);

// An end that dials, and first joins a space under `name`: by the peer's ticket, or after a grant,
// by the space's ID. The caller frees `*out`. Any thread.
pomo_result pomo_link_join(const struct pomo_replica *replica,
                           struct pomo_str name,
                           struct pomo_str ticket_or_id,
                           struct pomo_link **out);

// Passes on bytes from the peer, in pieces of any size. It only borrows. One thread at a time.
pomo_result pomo_link_receive(struct pomo_link *link, const uint8_t *bytes, size_t length);

// Fills `buffer` with up to `capacity` bytes for the peer. Call it until it gives none: after
// receiving, after each commit, and after the timeout, but no faster than the line takes them. It
// fails, once, if a join is refused. It only borrows. One thread at a time.
pomo_result pomo_link_send(struct pomo_link *link, uint8_t *buffer, size_t capacity, size_t *out_length);

// The milliseconds until pomo_link_send is next due, or POMO_FOREVER, as for NULL. It only
// borrows. One thread at a time.
uint32_t pomo_link_timeout(const struct pomo_link *link);

// Rows as from pomo_sync_status. The caller frees `*out`. One thread at a time.
pomo_result pomo_link_status(const struct pomo_link *link, struct pomo_rows **out);

// Takes the link. Any thread.
void pomo_link_free(struct pomo_link *link);

// Starts a live query that calls back, first with the whole result, and perhaps before this
// returns.
//
// A replica's callbacks run one at a time: at the end of the call that made the change, on
// whichever thread is running them, or on the library's own for changes that sync has brought. A
// callback may call anything, and free any handle. `user` is kept until the listener is freed. The
// caller frees `*out`. Any thread.
pomo_result pomo_listen(const struct pomo_space *space,
                        const struct pomo_query *query,
                        pomo_changes_callback callback,
                        void *user,
                        struct pomo_listener **out);

// Takes the listener. If its callback is running on another thread, this waits for it to return,
// and it is never called again. So finish any transaction that the callback may be waiting for.
// Any thread, and within a callback too.
void pomo_listener_free(struct pomo_listener *listener);

// Gives a device the role "admin", "writer", "reader" or "relay". Here and below, a name that fits
// one device serves in place of its ID. It only borrows. Any thread.
pomo_result pomo_space_grant(const struct pomo_space *space, struct pomo_str device, struct pomo_str role);

// Removes a device, and voids its writes that have not arrived here. It only borrows. Any thread.
pomo_result pomo_space_revoke(const struct pomo_space *space, struct pomo_str device);

// Grants a role, or with the role "none" revokes. Unless they are empty, it also gives the device
// `name`, and acts as the founder by `recovery_key`, for which this replica needs no role. It only
// borrows. Any thread.
pomo_result pomo_space_change_role(const struct pomo_space *space,
                                   struct pomo_str device,
                                   struct pomo_str role,
                                   struct pomo_str name,
                                   struct pomo_str recovery_key);

// Fails as pomo_space_change_role would, and otherwise gives the device's row of
// pomo_snapshot_devices. A lower role would void all that it has done after its last_commit. The
// caller frees `*out`. Any thread.
pomo_result pomo_space_preview(const struct pomo_space *space,
                               struct pomo_str device,
                               struct pomo_str role,
                               struct pomo_str recovery_key,
                               struct pomo_rows **out);

// Gives a device a name of up to 64 characters. A writer can name itself, and an admin any device.
// It only borrows. Any thread.
pomo_result pomo_space_name_device(const struct pomo_space *space,
                                   struct pomo_str device,
                                   struct pomo_str name);

// Every member and former member, as rows of device, role, name, last_commit and commits. A former
// member has no role. The caller frees `*out`. Any thread.
pomo_result pomo_snapshot_devices(const struct pomo_snapshot *snapshot, struct pomo_rows **out);

// Whose commits are void and have not been restored, as rows of device, name, commits and edits.
// The caller frees `*out`. Any thread.
pomo_result pomo_snapshot_voided(const struct pomo_snapshot *snapshot, struct pomo_rows **out);

// The void grants and revocations that an admin may want to make again, as rows of author, device,
// name and role, which is "none" for a revocation. The caller frees `*out`. Any thread.
pomo_result pomo_snapshot_void_roles(const struct pomo_snapshot *snapshot, struct pomo_rows **out);

// Makes a device's void writes count again, as writes of this device. Its grants stay void. It
// only borrows. Any thread.
pomo_result pomo_space_restore(const struct pomo_space *space, struct pomo_str device);

// Makes a recovery key, as 64 hexadecimal digits. Whoever has it reads its spaces and outranks
// their admins, so store it off the device. The caller frees `*out`. Any thread.
pomo_result pomo_recovery_key_new(struct pomo_buffer **out);

// Founds a space with a recovery key, which the replica does not keep. This device is an admin
// that can be revoked. The caller frees `*out`. Any thread.
pomo_result pomo_replica_create_recoverable_space(const struct pomo_replica *replica,
                                                  struct pomo_str name,
                                                  struct pomo_str recovery_key,
                                                  struct pomo_space **out);

// Makes a ticket with which one device can join. It names `addresses`, or if there are none, those
// at which this replica's sync listens. One for a pomo_link needs none. The caller frees `*out`.
// Any thread.
pomo_result pomo_space_invite(const struct pomo_space *space,
                              struct pomo_str role,
                              uint32_t valid_seconds,
                              const struct pomo_str *addresses,
                              size_t address_count,
                              struct pomo_buffer **out);

// As pomo_space_invite, and the device that joins gets `name`, unless that is empty. The caller
// frees `*out`. Any thread.
pomo_result pomo_space_invite_named(const struct pomo_space *space,
                                    struct pomo_str role,
                                    struct pomo_str name,
                                    uint32_t valid_seconds,
                                    const struct pomo_str *addresses,
                                    size_t address_count,
                                    struct pomo_buffer **out);

// This replica's tickets that a device could still use, as rows of id, role, name and expires. The
// caller frees `*out`. Any thread.
pomo_result pomo_space_tickets(const struct pomo_space *space, struct pomo_rows **out);

// Ends a ticket, given as itself, or by its id or name. It only borrows. Any thread.
pomo_result pomo_space_cancel_ticket(const struct pomo_space *space, struct pomo_str ticket);

// The default settings. The caller frees `*out`. Any thread.
pomo_result pomo_options_new(struct pomo_options **out);

// Whether to create the replica if there is none. The default is true. It only borrows. One thread
// at a time.
pomo_result pomo_options_set_create(struct pomo_options *options, bool create);

// Whether pomo_replica_repair may go on though facts or members are lost, or may be. The default
// is false. It only borrows. One thread at a time.
pomo_result pomo_options_set_accept_loss(struct pomo_options *options, bool accept_loss);

// The memory for pages of the file. The default is 16 MiB, and recent index entries take up to
// half as much again. It only borrows. One thread at a time.
pomo_result pomo_options_set_cache_bytes(struct pomo_options *options, size_t bytes);

// How long opening or resuming waits for whoever has the replica open, before it fails with
// POMO_STORE_LOCKED and names that process. The default is 5000. It only borrows. One thread at a
// time.
pomo_result pomo_options_set_lock_timeout(struct pomo_options *options, uint32_t timeout_ms);

// How long any call waits for another thread's transaction, before it fails with POMO_STORE_LOCKED
// and has changed nothing. Sync's own writes give up too, and are tried again. The default is
// POMO_FOREVER. It only borrows. One thread at a time.
pomo_result pomo_options_set_write_timeout(struct pomo_options *options, uint32_t timeout_ms);

// Uses these 32 random bytes, from a keychain for example, as the device's Ed25519 secret, and
// keeps no key file. A replica must always be opened with the same. It only borrows, and wipes its
// own copies. One thread at a time.
pomo_result pomo_options_set_device_key(struct pomo_options *options, struct pomo_str secret);

// Takes the options. Any thread.
void pomo_options_free(struct pomo_options *options);

// Checks a PomoLogic program, as far as is possible without its parameters. `space` supplies the
// modules that it uses. The caller frees `*out`. Any thread.
pomo_result pomo_query_prepare(const struct pomo_space *space,
                               struct pomo_str program,
                               struct pomo_query **out);

// The same for SQL: one SELECT to run or watch, or a script for pomo_transaction_execute. Only its
// syntax is checked here. The caller frees `*out`. Any thread.
pomo_result pomo_query_prepare_sql(const struct pomo_space *space,
                                   struct pomo_str script,
                                   struct pomo_query **out);

// The same for a find/where query. The caller frees `*out`. Any thread.
pomo_result pomo_query_prepare_edn(const struct pomo_space *space,
                                   struct pomo_str query,
                                   struct pomo_query **out);

// Gives $name a value, for the runs and watches that start from now on. It only borrows. Any
// thread.
pomo_result pomo_query_bind(const struct pomo_query *query, struct pomo_str name, struct pomo_value value);

// Limits each run's time. The default is POMO_FOREVER. It only borrows. Any thread.
pomo_result pomo_query_set_timeout(const struct pomo_query *query, uint32_t timeout_ms);

// Limits each run's memory. The default is 1 GiB. It only borrows. Any thread.
pomo_result pomo_query_set_memory_bytes(const struct pomo_query *query, size_t bytes);

// Answers the query. The caller frees `*out`. Any thread.
pomo_result pomo_query_run(const struct pomo_query *query,
                           const struct pomo_snapshot *snapshot,
                           struct pomo_rows **out);

// The plan that pomo_query_run would follow, as text for people. The caller frees `*out`. Any
// thread.
pomo_result pomo_query_explain(const struct pomo_query *query,
                               const struct pomo_snapshot *snapshot,
                               struct pomo_buffer **out);

// Makes the runs that are under way fail with POMO_QUERY_CANCELLED. Later ones run as usual. It
// only borrows. Any thread.
pomo_result pomo_query_cancel(const struct pomo_query *query);

// Takes the query. Its watches go on. Any thread.
void pomo_query_free(struct pomo_query *query);

// Opens the replica in a directory. `options` may be NULL. The caller frees `*out`. Any thread.
pomo_result pomo_replica_open(struct pomo_str directory,
                              const struct pomo_options *options,
                              struct pomo_replica **out);

// Makes a replica in memory. `options` may be NULL. The caller frees `*out`. Any thread.
pomo_result pomo_replica_in_memory(const struct pomo_options *options, struct pomo_replica **out);

// Rebuilds a damaged replica that is not open, and gives how many commits were lost. If facts or
// members would be lost too, it changes nothing and fails with POMO_STORE_CORRUPT, whose message
// says which, unless pomo_options_set_accept_loss allows that. `options` may be NULL. It only
// borrows. Any thread.
pomo_result pomo_replica_repair(struct pomo_str directory,
                                const struct pomo_options *options,
                                uint64_t *out_lost);

// Takes the replica, stops its sync, and closes it. Its other handles then fail with
// POMO_STORE_CLOSED, and must still be freed. It waits as pomo_replica_suspend does. With a
// transaction open on this thread, it stops sync without waiting for a callback. Then, or if the
// write timeout passes, the replica closes only when its last handle is freed. Any thread.
void pomo_replica_free(struct pomo_replica *replica);

// Stops sync, and releases every socket, file and lock, as an app must before it is frozen.
// Snapshots end. Other handles stay valid: watches and links wait, and the rest fail with
// POMO_STORE_SUSPENDED. It waits for another thread's transaction, and for a callback on the
// library's thread. It only borrows. Any thread.
pomo_result pomo_replica_suspend(const struct pomo_replica *replica);

// Opens the file again, and restarts sync if it was running, on the same ports if they are free.
// Watches get what has changed meanwhile. It only borrows. Any thread.
pomo_result pomo_replica_resume(const struct pomo_replica *replica);

// Gives the file's free space back. No snapshot may be open. It only borrows. Any thread.
pomo_result pomo_replica_compact(const struct pomo_replica *replica);

// The ID by which admins grant this device a role. The caller frees `*out`. Any thread.
pomo_result pomo_replica_device(const struct pomo_replica *replica, struct pomo_buffer **out);

// The spaces, as rows of name, id and this device's role. The caller frees `*out`. Any thread.
pomo_result pomo_replica_spaces(const struct pomo_replica *replica, struct pomo_rows **out);

// The space with this name. If there is none and `create` is set, this device founds it. The
// caller frees `*out`. Any thread.
pomo_result pomo_replica_space(const struct pomo_replica *replica,
                               struct pomo_str name,
                               bool create,
                               struct pomo_space **out);

// Removes a space from this replica, with any commits that no peer has. It only borrows. Any
// thread.
pomo_result pomo_replica_drop_space(const struct pomo_replica *replica, struct pomo_str name);

// Stores the commits of a bundle file, all or none. A new space gets this name. `out` may be NULL;
// otherwise the caller frees `*out`, the bundle's space. Any thread.
pomo_result pomo_replica_apply_bundle(const struct pomo_replica *replica,
                                      struct pomo_str name,
                                      struct pomo_str path,
                                      struct pomo_space **out);

// The number of rows, or 0 for NULL. It only borrows. Any thread.
size_t pomo_rows_count(const struct pomo_rows *rows);

// The number of columns, or 0 for NULL. A query has one for each variable, in order of first use.
// It only borrows. Any thread.
size_t pomo_rows_column_count(const struct pomo_rows *rows);

// A column's name, which borrows from the rows. Any thread.
pomo_result pomo_rows_column_name(const struct pomo_rows *rows, size_t column, struct pomo_str *out);

// A cell, whose text borrows from the rows. Its type is POMO_ABSENT if the row lacks the column.
// Any thread.
pomo_result pomo_rows_value(const struct pomo_rows *rows, size_t row, size_t column, struct pomo_value *out);

// Sorts by a column, and keeps the order of rows that tie. It only borrows. One thread at a time.
pomo_result pomo_rows_sort(struct pomo_rows *rows, size_t column, bool descending);

// Takes the rows. Any thread.
void pomo_rows_free(struct pomo_rows *rows);

// The space as it is now. The caller frees `*out`. Any thread.
pomo_result pomo_snapshot_new(const struct pomo_space *space, struct pomo_snapshot **out);

// The space as it was at an epoch number, an RFC 3339 time, or commit CIDs joined by commas. The
// caller frees `*out`. Any thread.
pomo_result pomo_snapshot_as_of(const struct pomo_snapshot *snapshot,
                                struct pomo_str moment,
                                struct pomo_snapshot **out);

// The replica's epoch at this moment, or 0 for NULL. It only borrows. Any thread.
uint64_t pomo_snapshot_epoch(const struct pomo_snapshot *snapshot);

// A register's value, a text or a counter's total, as one row or none. The caller frees `*out`.
// Any thread.
pomo_result pomo_snapshot_get(const struct pomo_snapshot *snapshot,
                              struct pomo_str entity,
                              struct pomo_str attribute,
                              struct pomo_rows **out);

// Whatever an attribute holds, as JSON, which is null for nothing. The caller frees `*out`. Any
// thread.
pomo_result pomo_snapshot_get_json(const struct pomo_snapshot *snapshot,
                                   struct pomo_str entity,
                                   struct pomo_str attribute,
                                   struct pomo_buffer **out);

// An entity as a JSON object, which is empty for nothing. The caller frees `*out`. Any thread.
pomo_result pomo_snapshot_document(const struct pomo_snapshot *snapshot,
                                   struct pomo_str entity,
                                   struct pomo_buffer **out);

// Every write to an attribute, causes first, as rows of fact, value, author and time. The caller
// frees `*out`. Any thread.
pomo_result pomo_snapshot_history(const struct pomo_snapshot *snapshot,
                                  struct pomo_str entity,
                                  struct pomo_str attribute,
                                  struct pomo_rows **out);

// The latest commits, as rows of commit. The caller frees `*out`. Any thread.
pomo_result pomo_snapshot_heads(const struct pomo_snapshot *snapshot, struct pomo_rows **out);

// The members, as rows of device and role. The caller frees `*out`. Any thread.
pomo_result pomo_snapshot_members(const struct pomo_snapshot *snapshot, struct pomo_rows **out);

// What revoked devices wrote that does not count, as rows of entity, attribute, value, author and
// time. The caller frees `*out`. Any thread.
pomo_result pomo_snapshot_void_facts(const struct pomo_snapshot *snapshot, struct pomo_rows **out);

// A place in a text or list that stays with its character or item through edits, as text that any
// replica can read. `index` counts items, or in a text `unit`, as for pomo_transaction_splice. The
// caller frees `*out`. Any thread.
pomo_result pomo_snapshot_cursor(const struct pomo_snapshot *snapshot,
                                 struct pomo_str entity,
                                 struct pomo_str attribute,
                                 uint32_t unit,
                                 size_t index,
                                 struct pomo_buffer **out);

// Where a cursor is now, counted likewise. It only borrows. Any thread.
pomo_result pomo_snapshot_position(const struct pomo_snapshot *snapshot,
                                   struct pomo_str entity,
                                   struct pomo_str attribute,
                                   uint32_t unit,
                                   struct pomo_str cursor,
                                   size_t *out);

// Writes the sealed commits to a new file, but for those in the past of `since`. It only borrows.
// Any thread.
pomo_result pomo_snapshot_write_bundle(const struct pomo_snapshot *snapshot,
                                       struct pomo_str path,
                                       const struct pomo_str *since,
                                       size_t since_count);

// Takes the snapshot. Any thread.
void pomo_snapshot_free(struct pomo_snapshot *snapshot);

// The ID that names the space on every replica. The caller frees `*out`. Any thread.
pomo_result pomo_space_id(const struct pomo_space *space, struct pomo_buffer **out);

// Verifies every commit and index entry. It only borrows. Any thread.
pomo_result pomo_space_check(const struct pomo_space *space);

// Takes the handle. The space stays in the replica. Any thread.
void pomo_space_free(struct pomo_space *space);

// Starts the library's threads, and dials the peers that the replica remembers. `options` may be
// NULL. In the small build, this and the functions that need it give POMO_UNSUPPORTED. It only
// borrows. Any thread.
pomo_result pomo_sync_start(const struct pomo_replica *replica, const struct pomo_sync_options *options);

// Closes every connection, ends the threads, and fails the calls that are waiting for sync. It
// waits for another thread's transaction, and for a callback on the library's thread. With a
// transaction open on this thread, it fails with POMO_STORE_LOCKED and sync goes on. It only
// borrows. Any thread.
pomo_result pomo_sync_stop(const struct pomo_replica *replica);

// Accepts peers at an address such as "/ip4/0.0.0.0/tcp/0", or through a relay. `out` may be NULL;
// otherwise the caller frees `*out`, rows of address. Any thread.
pomo_result pomo_sync_listen(const struct pomo_replica *replica,
                             struct pomo_str address,
                             struct pomo_rows **out);

// Keeps in step with the device at an address, through outages, and remembers it. It only borrows.
// Any thread.
pomo_result pomo_sync_connect(const struct pomo_replica *replica, struct pomo_str address);

// Forgets an address, or a device and all its addresses. It only borrows. Any thread.
pomo_result pomo_sync_forget(const struct pomo_replica *replica, struct pomo_str peer);

// Tests every connection and dials without waiting, for when the network has changed. It only
// borrows. Any thread.
pomo_result pomo_sync_reconnect(const struct pomo_replica *replica);

// Syncs once with the device at an address, and waits until both have stored everything. It only
// borrows. Any thread.
pomo_result pomo_sync_once(const struct pomo_replica *replica, struct pomo_str address, uint32_t timeout_ms);

// Fetches a space under `name`, and then keeps in step with the device that it came from. With an
// empty `address` it takes a ticket; after a grant, it takes the space's ID and an address. The
// caller frees `*out`. Any thread.
pomo_result pomo_sync_join(const struct pomo_replica *replica,
                           struct pomo_str name,
                           struct pomo_str ticket_or_id,
                           struct pomo_str address,
                           uint32_t timeout_ms,
                           struct pomo_space **out);

// Waits until a peer has durably stored a commit. It only borrows. Any thread.
pomo_result pomo_sync_wait_stored(const struct pomo_space *space,
                                  struct pomo_str peer,
                                  struct pomo_str commit,
                                  uint32_t timeout_ms);

// A row for each peer and space: peer, space, connected, last_success, commits_behind,
// commits_missing, address, last_error, name, commits_void and notice. The caller frees `*out`.
// Any thread.
pomo_result pomo_sync_status(const struct pomo_replica *replica, struct pomo_rows **out);

// Calls back with the status while sync runs, at first and whenever it has changed, as pomo_listen
// does. The caller frees `*out`. Any thread.
pomo_result pomo_sync_on_status(const struct pomo_replica *replica,
                                pomo_status_callback callback,
                                void *user,
                                struct pomo_listener **out);

// The default settings. The caller frees `*out`. Any thread.
pomo_result pomo_sync_options_new(struct pomo_sync_options **out);

// Syncs only the spaces that are added, instead of all. It only borrows. One thread at a time.
pomo_result pomo_sync_options_add_space(struct pomo_sync_options *options, struct pomo_str name);

// Whether to find members on the local network. The default is false. It only borrows. One thread
// at a time.
pomo_result pomo_sync_options_set_mdns(struct pomo_sync_options *options, bool mdns);

// Takes the options. Any thread.
void pomo_sync_options_free(struct pomo_sync_options *options);

// Begins a transaction, after waiting for any other on the replica. The caller commits or frees
// `*out`. Any thread.
pomo_result pomo_transaction_begin(const struct pomo_space *space, struct pomo_transaction **out);

// Begins edits that are never stored, and need no role and no lock. The caller frees `*out`, or
// passes it to pomo_what_if_end. Any thread.
pomo_result pomo_what_if_begin(const struct pomo_snapshot *snapshot, struct pomo_transaction **out);

// Takes the transaction, whether or not this succeeds, and gives the snapshot as it would be after
// its edits. The caller frees `*out`. Any thread.
pomo_result pomo_what_if_end(struct pomo_transaction *transaction, struct pomo_snapshot **out);

// Takes the transaction, whether or not this succeeds, and makes its edits durable. `out_commit`
// may be NULL; otherwise the caller frees `*out_commit`, the commit's CID, which is empty if
// nothing was written. Any thread.
pomo_result pomo_transaction_commit(struct pomo_transaction *transaction, struct pomo_buffer **out_commit);

// Takes the transaction, and discards its edits. Any thread.
void pomo_transaction_free(struct pomo_transaction *transaction);

// Answers a query, with the transaction's edits. The caller frees `*out`. One thread at a time.
pomo_result pomo_transaction_query(struct pomo_transaction *transaction,
                                   const struct pomo_query *query,
                                   struct pomo_rows **out);

// Runs a script from pomo_query_prepare_sql. If it fails after it has written something, the
// transaction cannot be committed. `out_changed` may be NULL; otherwise it gets the number of rows
// written. It only borrows. One thread at a time.
pomo_result pomo_transaction_execute(struct pomo_transaction *transaction,
                                     const struct pomo_query *script,
                                     uint64_t *out_changed);

// Ends the commit here and begins another, which frees the memory of the edits so far. It only
// borrows. One thread at a time.
pomo_result pomo_transaction_split(struct pomo_transaction *transaction);

// A random name for a new entity. The caller frees `*out`. One thread at a time.
pomo_result pomo_transaction_new_id(struct pomo_transaction *transaction, struct pomo_buffer **out);

// pomo_snapshot_get, with this transaction's edits. The caller frees `*out`. One thread at a time.
pomo_result pomo_transaction_get(struct pomo_transaction *transaction,
                                 struct pomo_str entity,
                                 struct pomo_str attribute,
                                 struct pomo_rows **out);

// pomo_snapshot_get_json, with this transaction's edits. The caller frees `*out`. One thread at a
// time.
pomo_result pomo_transaction_get_json(struct pomo_transaction *transaction,
                                      struct pomo_str entity,
                                      struct pomo_str attribute,
                                      struct pomo_buffer **out);

// The library's version. The text is the library's, and lasts. Any thread.
struct pomo_str pomo_version(void);

// Measures a C string. The result borrows it. NULL gives a pomo_str that every function refuses.
// Any thread.
struct pomo_str pomo_cstr(const char *text);

// A boolean value, which borrows nothing. Any thread.
struct pomo_value pomo_boolean(bool boolean);

// An integer value, which borrows nothing. Any thread.
struct pomo_value pomo_integer(int64_t integer);

// A double value, which borrows nothing. It must be finite to be written. Any thread.
struct pomo_value pomo_double(double real);

// A string value, which borrows `text`. Any thread.
struct pomo_value pomo_string(struct pomo_str text);

// A bytes value, which borrows `bytes`. Any thread.
struct pomo_value pomo_bytes(struct pomo_str bytes);

// A CID value, which borrows `text`. Any thread.
struct pomo_value pomo_cid(struct pomo_str text);

// A buffer's text, which borrows from the buffer. It is empty for NULL. Any thread.
struct pomo_str pomo_buffer_text(const struct pomo_buffer *buffer);

// Takes the buffer. Any thread.
void pomo_buffer_free(struct pomo_buffer *buffer);

// Starts a live query. The caller frees `*out`. Any thread.
pomo_result pomo_watch_new(const struct pomo_space *space,
                           const struct pomo_query *query,
                           struct pomo_watch **out);

// A descriptor that is readable while pomo_watch_next may have something, or -1 for NULL. It is
// the watch's: poll it, and neither read nor close it. One thread at a time.
int pomo_watch_fd(const struct pomo_watch *watch);

// The next change, waiting for up to `timeout_ms`. If there is none, both rows are NULL. A host
// that asks seldom gets several epochs as one change. After an error of the query itself, the
// watch goes on. The caller frees `out->added` and `out->removed`. One thread at a time.
pomo_result pomo_watch_next(struct pomo_watch *watch, uint32_t timeout_ms, struct pomo_changes *out);

// Takes the watch. Any thread.
void pomo_watch_free(struct pomo_watch *watch);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

#endif  /* POMO_H */
