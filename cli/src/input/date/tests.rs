use super::*;

fn read(text: &str, order: DateOrder) -> Result<String, Fault> {
    Ok(Spelled::read(text)?.in_utc(order)?.to_string())
}

#[test]
fn every_usual_spelling_gives_the_same_day() {
    let spellings = "2024-04-03|2024/4/3|2024.04.03|20240403|2024年4月3日|2024-Apr-03|3/4/2024|\
        03.04.24|3. 4. 2024|03-04-2024|3 Apr 2024|3-APR-24|03Apr2024|April 3rd, 2024|Apr. 3, 2024|\
        the 3rd of April 2024|Wednesday, 3 April 2024|Wed 3/4/24|2024-04-03 (Wed)| 3/4/2024 |\
        3/4/2024 12:00 AM|2024-04-02 24:00|3 April 2024 at midnight";
    for text in spellings.split('|') {
        let day = read(text, DateOrder::Dmy);
        assert_eq!(day.as_deref(), Ok("2024-04-03T00:00:00"), "{text}");
    }
}

#[test]
fn every_usual_spelling_gives_the_same_time() {
    let spellings = "2024-04-03T14:30:00Z|2024-04-03t14:30z|2024-04-03 14:30|20240403T143000Z|\
        20240403143000|4/3/2024 2:30 PM|4/3/24, 2:30:00\u{202f}p.m.|2:30pm 4/3/2024|\
        04.03.2024 14.30|4/3/2024 14h30|2024-04-03T16:30:00+02:00|2024-04-03 09:00 -0530|\
        2024-04-04T00:30+10|Wed, 03 Apr 2024 14:30:00 GMT|Wed Apr  3 10:30:00 EDT 2024|\
        Wed Apr 03 14:30:00 +0000 2024|03/Apr/2024:14:30:00 +0000|April 3, 2024 at 8pm UTC+5:30|\
        Wed Apr 03 2024 16:30:00 GMT+0200 (Central European Summer Time)|\
        2024-04-03T16:30+02:00[Europe/Paris]|2024-04-03 15:30:00 +0100 BST|\
        03-APR-24 02.30.00.000000 PM|3 Apr 2024 - 14:30";
    for text in spellings.split('|') {
        let time = read(text, DateOrder::Mdy);
        assert_eq!(time.as_deref(), Ok("2024-04-03T14:30:00"), "{text}");
    }
}

#[test]
fn the_edges_of_clock_and_calendar() {
    for (text, time) in [
        ("1/1/49 12:05 pm", "2049-01-01T12:05:00"),
        ("1/1/50 noon", "1950-01-01T12:00:00"),
        ("29 Feb 2024 1:02:03,25", "2024-02-29T01:02:03.25"),
        ("2016-12-31T23:59:60Z", "2016-12-31T23:59:59"),
        ("9999-12-31", "9999-12-31T00:00:00"),
        ("0001-01-01", "0001-01-01T00:00:00"),
        ("Sept 2024", "2024-09-01T00:00:00"),
        ("2024-04", "2024-04-01T00:00:00"),
    ] {
        assert_eq!(read(text, DateOrder::Dmy).as_deref(), Ok(time), "{text}");
    }
}

#[test]
fn what_is_no_date_says_why() {
    let unreadable = "|soon|3/4|Apr-24|1.2.3|14:30|3/4/2024 5|3/4/202|3 Apr 2024 or later|\
        3/4/2024 10:00 - 11:00|3/4/2024 - 5/4/2024|2024-04-03T10:00+25:00|3/4/2024 (approx)|\
        2024-04-03T10:00:00.0123456789|2024-04-03 10:00 +0100 EST|April May 2024|3/4/2024?";
    for (texts, fault) in [
        (unreadable, Fault::Unreadable),
        (
            "2024|45385|45385.5|2024.10|1712154600|171215460000",
            Fault::BareNumber,
        ),
        ("3/4/2024 10:00 IST|3/4/2024 10:00 CST", Fault::UnknownZone),
        (
            "31/4/2024|29 Feb 2023|2024-13-01|0000-00-00|4/13/2024",
            Fault::NoSuchDay,
        ),
        (
            "3/4/2024 25:00|3/4/2024 10:61|3/4/2024 14:00 am",
            Fault::NoSuchTime,
        ),
        ("Mon 3 Apr 2024", Fault::WrongWeekday),
    ] {
        for text in texts.split('|') {
            assert_eq!(read(text, DateOrder::Dmy), Err(fault), "{text}");
        }
    }
}
