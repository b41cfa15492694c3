// Sends the page's form at once. Without scripts, its button does the same.

document.forms.namedItem('onward')?.submit();
