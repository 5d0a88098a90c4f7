
 * Made by `dropsketch generate`. To change it, edit the config and generate it again.
{%- for line in summary %}
 *   {{ line }}
{%- endfor %}
