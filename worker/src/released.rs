//! What only a caller of the first release's requests asks for.

use hornet_data::Location;
use hornet_data::prepared::Layout;
use hornet_logic::Result;
use hornet_logic::query::Answer;

use crate::context::Context;

/// `Work::Prepare`: each relation as Parquet, in a new folder below `output`. No row is given an owner.
#[expect(deprecated, reason = "released")]
pub(crate) async fn prepare(context: &Context, layout: impl Fn(Location) -> Layout, output: &str) -> Result<Answer> {
    let run = format!("data-{}", hornet_proto::unique_id());
    layout(Location::parse(output)?.join(&run)?).copy_all(&context.database.scanner).await?;
    Ok(Answer::of_text(&run))
}
