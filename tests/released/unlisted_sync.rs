//! What programs rely on in `pomodb-sync`, but rustdoc does not list. See `unlisted.rs`.

use pomodb_sync::Events;

fn events_changed(events: &mut Events) -> impl Send + Sync {
    events.changed()
}
