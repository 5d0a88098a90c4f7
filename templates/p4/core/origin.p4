
 * Made by {% if is_instrumented %}`dropsketch instrument` from this config:{% else %}`dropsketch generate`. To change it, edit the config and generate it again.{% endif %}
{%- for line in summary %}
 *   {{ line }}
{%- endfor %}
