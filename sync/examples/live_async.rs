//! A sensor and a gateway stay in step on async-std. The sensor learns when each reading is safe.

use pomodb::{Replica, Result, Role};
use pomodb_sync::Node;

fn main() -> Result<()> {
    async_std::task::block_on(async {
        let gateway = Replica::in_memory()?;
        let sensor = Replica::in_memory()?;
        let site = gateway.create_space("site")?;
        site.grant(sensor.device(), Role::Writer)?;
        let gateway_node = Node::start(&gateway)?;
        let sensor_node = Node::start(&sensor)?;
        let address = gateway_node.listen("/ip4/127.0.0.1/tcp/0").await?.remove(0);
        let readings = sensor_node.join("site", &site.id(), &address).await?;
        sensor_node.connect(&address)?;

        let mut hot = site.watch("?- Room{celsius: C}, C > 30.")?;
        let alarm = async_std::task::spawn(async move {
            loop {
                if let Some(first) = hot
                    .changed()
                    .await?
                    .added
                    .deserialize::<(String, i64)>()?
                    .pop()
                {
                    return Result::Ok(first);
                }
            }
        });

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
        let (room, celsius) = alarm.await?;
        println!("gateway: alarm, the {room} is at {celsius} °C");
        Ok(())
    })
}
