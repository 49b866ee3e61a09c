//! A cloud's usual environment variables and files, as the settings of its client.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use hornet_logic::{Error, Result};

/// Values by the names of their variables.
pub(super) type Variables = BTreeMap<String, String>;

/// The settings of an AWS profile that are read, each of which has a variable of the same name.
const AWS_KEYS: [&str; 3] = ["aws_access_key_id", "aws_secret_access_key", "aws_session_token"];
/// Those with which a profile gets its keys from elsewhere.
const AWS_PROVIDERS: [&str; 4] = ["sso_session", "sso_start_url", "credential_process", "role_arn"];

/// This process's variables, without the space that a file or a secret leaves around a value. An empty one is not set.
pub(super) fn environment() -> Variables {
    let all =
        std::env::vars_os().filter_map(|(name, value)| Some((name.into_string().ok()?, value.into_string().ok()?)));
    all.map(|(name, value)| (name, value.trim().to_owned())).filter(|(_, value)| !value.is_empty()).collect()
}

/// The variables win over the profile, as for AWS's own tools.
pub(super) fn aws(mut variables: Variables) -> Result<Variables> {
    let profile = aws_profile(&variables)?;
    let has = |variables: &Variables, names: &[&str]| names.iter().any(|name| variables.contains_key(*name));
    let has_keys = has(&variables, &["AWS_ACCESS_KEY_ID", "AWS_WEB_IDENTITY_TOKEN_FILE", "AWS_SKIP_SIGNATURE"]);
    let provider = AWS_PROVIDERS.iter().find(|name| profile.contains_key(**name));
    if let Some(provider) = provider.filter(|_| !has_keys && variables.contains_key("AWS_PROFILE")) {
        return Err(Error::input(format!(
            "the AWS profile has `{provider}`, which Hornet does not follow; \
             set its keys with `eval \"$(aws configure export-credentials --format env)\"`"
        )));
    }
    let mut taken = Vec::from_iter(AWS_KEYS.iter().filter(|_| !has_keys).map(|&key| (key, key.to_uppercase())));
    if !has(&variables, &["AWS_REGION", "AWS_DEFAULT_REGION"]) {
        taken.push(("region", "AWS_REGION".to_owned()));
    }
    if !has(&variables, &["AWS_ENDPOINT", "AWS_ENDPOINT_URL", "AWS_ENDPOINT_URL_S3"]) {
        taken.push(("endpoint_url", "AWS_ENDPOINT_URL".to_owned()));
    }
    variables.extend(taken.into_iter().filter_map(|(key, name)| Some((name, profile.get(key)?.clone()))));
    checked(variables, "AWS_")
}

fn aws_profile(variables: &Variables) -> Result<Variables> {
    let name = variables.get("AWS_PROFILE").map_or("default", String::as_str);
    let file = |variable: &str, usual: &str| {
        let usual = || Some(Path::new(variables.get("HOME")?).join(".aws").join(usual));
        std::fs::read_to_string(variables.get(variable).map(PathBuf::from).or_else(usual)?).ok()
    };
    let sections = [
        file("AWS_CONFIG_FILE", "config").and_then(|text| {
            section(&text, &format!("profile {name}")).or_else(|| section(&text, name).filter(|_| name == "default"))
        }),
        file("AWS_SHARED_CREDENTIALS_FILE", "credentials").and_then(|text| section(&text, name)),
    ];
    let is_needed = variables.contains_key("AWS_PROFILE") && !variables.contains_key("AWS_ACCESS_KEY_ID");
    if is_needed && sections.iter().all(Option::is_none) {
        return Err(Error::input(format!("AWS_PROFILE: there is no profile `{name}` in AWS's config or credentials")));
    }
    Ok(sections.into_iter().flatten().flatten().collect())
}

/// One section of an AWS file. Indented lines below a key with no value are settings of one service, and are left out.
fn section(text: &str, name: &str) -> Option<Variables> {
    let title = |line: &str| Some(line.trim().strip_prefix('[')?.split_once(']')?.0.trim().to_owned());
    let mut lines = text.lines().filter(|line| !line.trim_start().starts_with(['#', ';']));
    lines.find(|line| title(line).as_deref() == Some(name))?;
    let (mut settings, mut is_nested) = (Variables::new(), false);
    for (key, value) in lines.take_while(|line| title(line).is_none()).filter_map(|line| line.split_once('=')) {
        if !(is_nested && key.starts_with(char::is_whitespace)) {
            is_nested = value.trim().is_empty();
            settings.extend((!is_nested).then(|| (key.trim().to_lowercase(), value.trim().to_owned())));
        }
    }
    Some(settings)
}

/// Adds what the variables of Azure's own tools say.
pub(super) fn azure(mut variables: Variables) -> Result<Variables> {
    let text = variables.remove("AZURE_STORAGE_CONNECTION_STRING").unwrap_or_default();
    let part = |part: &str| {
        let (key, value) = part.split_once('=').ok_or_else(|| {
            Error::input("AZURE_STORAGE_CONNECTION_STRING is not like `AccountName=NAME;AccountKey=KEY`")
        })?;
        Ok((key.trim().to_lowercase(), value.trim().to_owned()))
    };
    let mut parts: Variables = text.split(';').filter(|own| !own.trim().is_empty()).map(part).collect::<Result<_>>()?;
    // A string with a signature may name the account only in its endpoint.
    let host = parts.get("blobendpoint").and_then(|url| Some(url.split_once("://")?.1.split_once(".blob.")?.0));
    let account = parts.get("accountname").cloned().or(host.map(str::to_owned));
    let endpoint = account.as_ref().zip(parts.get("endpointsuffix")).map(|(account, suffix)| {
        format!("{}://{account}.blob.{suffix}", parts.get("defaultendpointsprotocol").map_or("https", String::as_str))
    });
    let found = [
        ("ACCOUNT_NAME", account.or(variables.remove("AZURE_STORAGE_ACCOUNT"))),
        ("ACCOUNT_KEY", parts.remove("accountkey").or(variables.remove("AZURE_STORAGE_KEY"))),
        ("SAS_TOKEN", parts.remove("sharedaccesssignature")),
        ("ENDPOINT", parts.remove("blobendpoint").or(endpoint)),
        ("USE_EMULATOR", parts.remove("usedevelopmentstorage")),
    ];
    for (name, value) in found.into_iter().filter_map(|(name, value)| Some((name, value?))) {
        variables.entry(format!("AZURE_STORAGE_{name}")).or_insert(value);
    }
    checked(variables, "AZURE_")
}

pub(super) fn google(mut variables: Variables) -> Result<Variables> {
    if let Some(path) = variables.remove("SERVICE_ACCOUNT") {
        variables.entry("GOOGLE_SERVICE_ACCOUNT".to_owned()).or_insert(path);
    }
    checked(variables, "GOOGLE_")
}

/// The variables of one cloud. The client panics on a value that cannot be part of a URL or a header.
fn checked(mut variables: Variables, prefix: &str) -> Result<Variables> {
    variables.retain(|name, _| name.starts_with(prefix));
    let mut plain = None;
    for (name, value) in &variables {
        let ends = |endings: &[&str]| endings.iter().any(|ending| name.ends_with(ending));
        let is_endpoint = ends(&["_ENDPOINT", "_ENDPOINT_URL", "_URL_S3", "_URL_STS", "_BASE_URL", "_FULL_URI"])
            && !name.contains("_USE_");
        let is_word = is_endpoint || ends(&["_KEY_ID", "_ACCESS_KEY", "_TOKEN", "_REGION", "_ACCOUNT_NAME"]);
        if is_word && !value.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err(Error::input(format!("{name} has a space, a line break or a character that is not ASCII")));
        }
        if is_endpoint {
            let url = value.parse::<http::Uri>().ok().and(url::Url::parse(value).ok());
            match url.as_ref().map(url::Url::scheme) {
                Some("https") => {}
                // The services of an instance or a pod are plain anyway, and say nothing of the store.
                Some("http") if ["METADATA", "MSI", "IDENTITY", "CONTAINER"].iter().any(|own| name.contains(own)) => {}
                Some("http") => plain = Some(name.clone()),
                _ => return Err(Error::input(format!("{name} is not a URL like https://host:9000"))),
            }
        }
    }
    if let Some(name) = plain {
        let allowance = variables.entry(format!("{prefix}ALLOW_HTTP")).or_insert_with(|| "true".to_owned());
        if ["false", "0", "no", "off", "n"].contains(&allowance.to_lowercase().as_str()) {
            return Err(Error::input(format!("{name} is not https, and {prefix}ALLOW_HTTP forbids that")));
        }
    }
    Ok(variables)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn variables(text: &str) -> Variables {
        text.split(' ').filter_map(|pair| pair.split_once('=')).map(|(a, b)| (a.to_owned(), b.to_owned())).collect()
    }

    #[test]
    fn a_profile_fills_in_what_the_variables_leave() {
        let home = tempfile::tempdir().unwrap();
        std::fs::create_dir(home.path().join(".aws")).unwrap();
        let config =
            "[default]\nregion=a\n[profile p]\nregion = b\nsqs =\n  endpoint_url = x\n[profile s]\nsso_session=x";
        std::fs::write(home.path().join(".aws/config"), config).unwrap();
        let credentials = "[p]\r\n# note=1\r\naws_access_key_id = id\r\naws_secret_access_key = se=cret\r\n";
        std::fs::write(home.path().join(".aws/credentials"), credentials).unwrap();
        let with = |text: &str| aws(variables(&format!("HOME={} {text}", home.path().display())));
        assert_eq!(with(""), Ok(variables("AWS_REGION=a")));
        let keys = "AWS_PROFILE=p AWS_REGION=b AWS_ACCESS_KEY_ID=id AWS_SECRET_ACCESS_KEY=se=cret";
        assert_eq!(with("AWS_PROFILE=p"), Ok(variables(keys)));
        let own = "AWS_PROFILE=p AWS_DEFAULT_REGION=c AWS_ACCESS_KEY_ID=mine";
        assert_eq!(with(own), Ok(variables(own)));
        assert!(with("AWS_PROFILE=q").unwrap_err().message.contains("no profile `q`"));
        assert!(with("AWS_PROFILE=s").unwrap_err().message.contains("sso_session"));
    }

    #[test]
    fn a_connection_string_gives_the_account_its_key_and_its_endpoint() {
        let with = |text: &str| azure(variables(&format!("AZURE_STORAGE_CONNECTION_STRING={text}")));
        let expected =
            "AZURE_STORAGE_ACCOUNT_NAME=a AZURE_STORAGE_ACCOUNT_KEY=k== AZURE_STORAGE_ENDPOINT=https://a.blob.s";
        assert_eq!(with("AccountName=a;AccountKey=k==;EndpointSuffix=s;"), Ok(variables(expected)));
        let expected =
            "AZURE_STORAGE_ACCOUNT_NAME=a AZURE_STORAGE_SAS_TOKEN=sig=1 AZURE_STORAGE_ENDPOINT=https://a.blob.s";
        assert_eq!(with("BlobEndpoint=https://a.blob.s;SharedAccessSignature=sig=1"), Ok(variables(expected)));
        assert!(!with("hunter2").unwrap_err().message.contains("hunter2"));
    }
}
