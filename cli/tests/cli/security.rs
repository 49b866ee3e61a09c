//! Tokens, TLS, data roots and protocol versions, on servers that the tests start.

use arrow_flight::flight_service_client::FlightServiceClient;
use arrow_flight::{Action, Empty, Ticket};
use hornet_proto::operations::operations_client::OperationsClient;
use hornet_proto::operations::{AccountsRequest, DeleteRequest, ListSetAsideRequest};
use hornet_proto::v1::jobs_client::JobsClient;
use hornet_proto::v1::registry_client::RegistryClient;
use hornet_proto::v1::{CancelRequest, HeartbeatRequest, JobRequest, ListRequest, ListWorkersRequest, SubmitRequest};
use hornet_proto::{Tls, Token, connect};
use tonic::Code;
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_client::HealthClient;
use tonic_reflection::pb::v1::ServerReflectionRequest;
use tonic_reflection::pb::v1::server_reflection_client::ServerReflectionClient;
use tonic_reflection::pb::v1::server_reflection_request::MessageRequest;

use crate::cluster::{coordinator, workers};
use crate::support::Scratch;

const CLIENT: &str = "client-secret";
const WORKER: &str = "worker-secret";

fn guarded() -> Scratch {
    let mut scratch = Scratch::new();
    scratch.copy("examples/family");
    scratch.write("worker.token", format!("{WORKER}\n"));
    scratch.env.push(("HORNET_TOKEN".to_owned(), CLIENT.to_owned()));
    scratch
}

#[test]
fn every_rpc_but_health_needs_its_own_token() {
    let mut scratch = guarded();
    let coordinator = coordinator(&mut scratch, "--worker-token-file worker.token");
    let [worker] = workers(&scratch, "--worker-token-file worker.token");
    scratch.ok("learn family/task.toml");
    scratch.fails("worker", &["a token is needed"]);

    tokio::runtime::Runtime::new().unwrap().block_on(async {
        for token in [None, Some("wrong"), Some("client-secre"), Some(CLIENT), Some(WORKER)] {
            let channel =
                |address: &str| connect(address, &Tls::default(), token.map(|text| Token::new(text).unwrap())).unwrap();
            let refused = |code: Option<Code>| code == Some(Code::Unauthenticated);
            let mut jobs = JobsClient::new(channel(&coordinator.address));
            let mut operations = OperationsClient::new(channel(&coordinator.address));
            let services = ServerReflectionRequest {
                host: String::new(),
                message_request: Some(MessageRequest::ListServices(String::new())),
            };
            let reflected = ServerReflectionClient::new(channel(&coordinator.address))
                .server_reflection_info(futures::stream::iter([services]))
                .await;
            let for_clients = [
                jobs.submit(SubmitRequest::default()).await.err(),
                jobs.list(ListRequest::default()).await.err(),
                jobs.status(JobRequest::default()).await.err(),
                jobs.watch(JobRequest::default()).await.err(),
                jobs.cancel(CancelRequest::default()).await.err(),
                jobs.result(JobRequest::default()).await.err(),
                jobs.list_workers(ListWorkersRequest {}).await.err(),
                operations.delete(DeleteRequest::default()).await.err(),
                operations.get_accounts(AccountsRequest::default()).await.err(),
                operations.list_set_aside(ListSetAsideRequest {}).await.err(),
                reflected.as_ref().err().cloned(),
            ];
            assert_eq!(
                for_clients.map(|status| refused(status.map(|status| status.code()))),
                [token != Some(CLIENT); 11],
                "{token:?}"
            );
            if let Ok(mut replies) = reflected {
                assert!(format!("{:?}", replies.get_mut().message().await).contains("hornet.v1.Jobs"));
            }

            let mut flight = FlightServiceClient::new(channel(&worker.address));
            let for_workers = [
                RegistryClient::new(channel(&coordinator.address)).heartbeat(HeartbeatRequest::default()).await.err(),
                flight.do_get(Ticket::default()).await.err(),
                flight.do_action(Action::default()).await.err(),
                flight.list_actions(Empty {}).await.err(),
            ];
            if token == Some(WORKER) {
                assert!(
                    for_workers[..2].iter().all(|status| status
                        .as_ref()
                        .unwrap()
                        .message()
                        .contains("run one release of Hornet everywhere"))
                );
            }
            assert_eq!(
                for_workers.map(|status| refused(status.map(|status| status.code()))),
                [token != Some(WORKER); 4],
                "{token:?}"
            );
            for address in [&coordinator.address, &worker.address] {
                HealthClient::new(channel(address)).check(HealthCheckRequest::default()).await.unwrap();
            }
        }
    });
    assert!([coordinator.log(), worker.log()].iter().all(|log| !log.contains("secret")));
}

#[test]
fn an_open_address_needs_tokens_and_roots() {
    let scratch = Scratch::new();
    scratch.fails("coordinator --listen 0.0.0.0:0", &["needs tokens", "--insecure"]);
    scratch.fails("worker --coordinator 127.0.0.1:1 --listen 0.0.0.0:0", &["needs tokens"]);
    let scratch = guarded();
    scratch.fails("coordinator --listen 0.0.0.0:0 --worker-token-file worker.token", &["needs --data-root"]);
    scratch.write("same.token", CLIENT);
    scratch.fails("coordinator --worker-token-file same.token", &["must differ"]);
}

#[test]
fn every_link_can_use_tls_and_a_renewed_certificate_is_loaded() {
    let mut scratch = guarded();
    for name in ["hornet", "other"] {
        let issued = rcgen::generate_simple_self_signed(["hornet".to_owned()]).unwrap();
        scratch.write(&format!("{name}.crt"), issued.cert.pem());
        scratch.write(&format!("{name}.key"), issued.signing_key.serialize_pem());
    }
    let plain = scratch.env.clone();
    scratch.env.extend(
        [("HORNET_TLS_CA", "hornet.crt"), ("HORNET_TLS_SERVER_NAME", "hornet")]
            .map(|(name, value)| (name.to_owned(), value.to_owned())),
    );
    let flags = "--tls-cert hornet.crt --tls-key hornet.key --worker-token-file worker.token";
    let coordinator = coordinator(&mut scratch, flags);
    let _workers = workers::<1>(&scratch, flags);
    assert!(scratch.ok("cluster --json").json()["url"].as_str().unwrap().starts_with("https://"));
    scratch.ok("learn family/task.toml");
    scratch.fails("cluster --tls-ca other.crt", &["certificate"]);
    scratch.write("hornet.key", scratch.read("other.key"));
    scratch.ok("cluster");
    scratch.write("hornet.crt", scratch.read("other.crt"));
    scratch.ok("cluster --tls-ca other.crt");
    scratch.env = plain;
    scratch.fails(&format!("cluster --coordinator http://{}", coordinator.address), &["cannot reach the coordinator"]);
}

#[test]
fn a_job_reads_only_under_the_roots() {
    let mut scratch = Scratch::new();
    scratch.copy("examples/family");
    scratch.write("private/female.csv", scratch.read("family/female.csv"));
    scratch.write("private/task.toml", "");
    std::os::unix::fs::symlink(scratch.path("private"), scratch.path("family/link")).unwrap();
    std::fs::create_dir(scratch.path("family/folder")).unwrap();
    std::os::unix::fs::symlink(scratch.path("private/female.csv"), scratch.path("family/folder/part.csv")).unwrap();
    let _coordinator = coordinator(&mut scratch, "--data-root family");
    let _workers = workers::<1>(&scratch, "--data-root family");
    scratch.ok("learn family/task.toml");

    for task in ["private/task.toml", "family/../private/task.toml", "family/link/task.toml"] {
        scratch.fails(&format!("job submit {task}"), &["outside the folders", "--data-root"]);
    }
    // A port that this test holds stands for an endpoint of the job's choosing.
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let endpoint = format!("http://{}/female.csv", listener.local_addr().unwrap());
    for path in [
        "../private/female.csv",
        "link/female.csv",
        "folder",
        scratch.path("private/female.csv").to_str().unwrap(),
        &endpoint,
    ] {
        scratch.write("family/other.toml", scratch.read("family/task.toml").replace("female.csv", path));
        scratch.fails("learn family/other.toml", &["outside the folders"]);
    }
    listener.set_nonblocking(true).unwrap();
    assert!(listener.accept().is_err());
}
