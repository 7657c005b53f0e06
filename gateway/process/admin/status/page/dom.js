// Every string becomes a text node. Nothing on this page is ever parsed as markup.

/** @typedef {Node | string | false | undefined} Child */

/**
 * @param {keyof HTMLElementTagNameMap} tag
 * @param {string} className
 * @param {Child[]} children
 */
export function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className !== '') made.className = className;
  made.append(...children.filter((child) => child !== undefined && child !== false));
  return made;
}

/**
 * Sets CSS variables, which the Content-Security-Policy allows where it forbids a `style` attribute.
 * @param {HTMLElement} target
 * @param {Record<string, string | number>} variables
 */
export function styled(target, variables) {
  for (const [name, value] of Object.entries(variables)) target.style.setProperty(`--${name}`, String(value));
  return target;
}

/** @param {string} id */
export function byId(id) {
  const found = document.getElementById(id);
  if (found === null) throw new Error(`The page has no #${id}`);
  return found;
}

/**
 * Gives `parent` these children, and keeps those that are the same, so that selected text outlasts a refresh.
 * @param {Node} parent
 * @param {Node[]} children
 */
export function update(parent, children) {
  for (const [i, child] of children.entries()) {
    const present = parent.childNodes[i];
    if (present === undefined) parent.appendChild(child);
    else if (present.cloneNode().isEqualNode(child.cloneNode())) update(present, [...child.childNodes]);
    else present.replaceWith(child);
  }
  while (parent.childNodes.length > children.length) parent.lastChild?.remove();
}
