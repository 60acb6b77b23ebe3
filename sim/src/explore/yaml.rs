//! Writes settings as the YAML text of an experiment file.

/// Returns the text for dotted keys and their values, which are already in YAML.
///
/// Keys without a dot come first. The others are grouped into sections by their first part.
pub(super) fn from_dotted_keys(mut keys: Vec<(String, String)>) -> String {
    keys.sort_by_key(|(key, _)| key.split_once('.').map(|(section, _)| section.to_owned()));
    let mut text = String::new();
    let mut current_section = "";
    for (key, value) in &keys {
        match key.split_once('.') {
            // A value that starts on the next line would leave a space after the colon.
            None => text += &format!("{key}: {value}\n").replace(" \n", "\n"),
            Some((section, rest)) => {
                if section != current_section {
                    text += &format!("{section}:\n");
                    current_section = section;
                }
                text += &format!("  {rest}: {value}\n");
            }
        }
    }
    text
}
