//! A sensor and a gateway stay in step on async-std. The sensor learns when each reading is safe.

use async_std::stream::StreamExt;
use pomodb::{ChangeStream, Replica, Result, Role};
use pomodb_sync::{Invitation, Node};

/// Waits for the first room that is too hot.
async fn alarm(mut hot: ChangeStream) -> Result<()> {
    while let Some(changes) = hot.next().await {
        if let Some((room, celsius)) = changes?.added.deserialize::<(String, i64)>()?.first() {
            println!("gateway: alarm, the {room} is at {celsius} °C");
            break;
        }
    }
    Ok(())
}

fn main() -> Result<()> {
    async_std::task::block_on(async {
        let gateway = Replica::in_memory()?;
        let sensor = Replica::in_memory()?;
        let site = gateway.create_space("site")?;
        site.grant(sensor.device(), Role::Writer)?;
        let gateway_node = Node::start(&gateway)?;
        let sensor_node = Node::start(&sensor)?;
        let address = gateway_node.listen("/ip4/127.0.0.1/tcp/0").await?.remove(0);
        let invitation = Invitation::Grant {
            space: site.id(),
            address,
        };
        let readings = sensor_node.accept("site", &invitation).await?;

        let hot = site.watch("?- Room{celsius: C}, C > 30.")?;
        let alarm = async_std::task::spawn(alarm(hot.into_stream()));

        for celsius in [21, 27, 34] {
            // A commit waits for the disk. A server would do this in `spawn_blocking`.
            let commit = {
                let mut tx = readings.transaction()?;
                tx.set("attic", "celsius", celsius)?;
                tx.commit()?.expect("the value has changed")
            };
            sensor_node
                .stored(gateway.device(), &readings, &commit)
                .await?;
            println!("sensor: the gateway has stored {celsius} °C");
        }
        alarm.await
    })
}
